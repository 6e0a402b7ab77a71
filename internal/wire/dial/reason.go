package dial

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
)

// HandshakeError is a failure of TLS on a connection that was made.
type HandshakeError struct{ Err error }

func (e *HandshakeError) Error() string { return "TLS: " + e.Err.Error() }
func (e *HandshakeError) Unwrap() error { return e.Err }

// Timeout reports whether err is a deadline of ours running out.
func Timeout(err error) bool {
	return errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded)
}

// IsLocalError reports whether err says that this process ran short, and so nothing
// about the fleet.
func IsLocalError(err error) bool {
	var dns *net.DNSError
	if errors.As(err, &dns) { // which keeps only the text of its cause
		return strings.Contains(dns.Err, syscall.EMFILE.Error())
	}
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// Reason puts a failure to reach a fleet, or to hear from it, in an operator's words.
func Reason(err error) string {
	var (
		handshake *HandshakeError
		dns       *net.DNSError
		op        *net.OpError
		errno     syscall.Errno
	)
	switch {
	case errors.As(err, &handshake):
		return "TLS: " + handshakeReason(handshake.Err)
	case errors.As(err, &op) && op.Op == "remote error": // in TLS 1.3, this follows the handshake
		return "TLS: " + alertReason(op.Err)
	case errors.As(err, &dns):
		return "cannot resolve " + dns.Name + ": " + lookupReason(dns)
	case errors.Is(err, syscall.ETIMEDOUT):
		return "the host stopped answering"
	case errors.As(err, &errno):
		return errno.Error()
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return "closed the connection without an answer"
	case Timeout(err) && errors.As(err, &op) && op.Op == "dial":
		return "connection timed out"
	case Timeout(err):
		return "no answer in time"
	default:
		return err.Error()
	}
}

// lookupReason leaves out the sockets that a failure to reach the name server names.
// Their ports differ each time, so one lasting failure would look like many.
func lookupReason(err *net.DNSError) string {
	if last := strings.LastIndex(err.Err, ": "); last >= 0 && !IsLocalError(err) {
		return "no answer from the name server (" + err.Err[last+len(": "):] + ")"
	}
	return err.Err
}

func handshakeReason(err error) string {
	var (
		authority x509.UnknownAuthorityError
		invalid   *tls.CertificateVerificationError
		record    tls.RecordHeaderError
		op        *net.OpError
	)
	switch {
	case errors.As(err, &authority):
		return "the certificate is signed by an unknown authority: put its CA in CALLGATE_FLEET_CA"
	case errors.As(err, &invalid):
		return strings.TrimPrefix(invalid.Err.Error(), "x509: ")
	case errors.As(err, &op) && op.Op == "remote error":
		return alertReason(op.Err)
	case errors.As(err, &record):
		return "the fleet does not speak it: write its address with http://"
	default:
		return Reason(err)
	}
}

// alertReason words an alert from the fleet. crypto/tls gives those no exported type.
func alertReason(alert error) string {
	const remedy = "CALLGATE_FLEET_CERT, or crt on its server line"
	switch text := strings.TrimPrefix(alert.Error(), "tls: "); {
	case text == "certificate required":
		return "the fleet demands a client certificate: set " + remedy
	case strings.Contains(text, "certificate"):
		return "the fleet refused the client certificate (" + text + "): check " + remedy
	case text == "handshake failure": // which is how TLS 1.2 demands one
		return "the fleet ended the handshake: if it demands a client certificate, set " + remedy
	default:
		return "the fleet ended the handshake: " + text
	}
}
