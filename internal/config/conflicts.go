package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
)

// conflicts collects the mistakes that no single value shows.
type conflicts []error

func (c *conflicts) addIf(wrong bool, format string, args ...any) {
	if wrong {
		*c = append(*c, fmt.Errorf(format, args...))
	}
}

// checkTogether reports all conflicts at once. Each topic has a method of its own.
func (s *Settings) checkTogether(role Role) error {
	var c conflicts
	if s.ServesTLS() {
		s.checkCertificates(&c)
	}
	s.checkFleets(&c)
	s.checkAdmin(&c)
	s.checkListeners(&c)
	if role == Host {
		s.checkHost(&c)
	}
	return errors.Join(c...)
}

func (s *Settings) checkCertificates(c *conflicts) {
	automatic, files := len(s.Domains) > 0, s.TLSCert != ""
	c.addIf(!automatic && !files, "no certificate: set CALLGATE_DOMAINS to get one automatically, or CALLGATE_TLS_CERT to a PEM file; behind a balancer that ends TLS, set CALLGATE_TLS=off")
	c.addIf(automatic && files, "CALLGATE_DOMAINS and CALLGATE_TLS_CERT are both set: keep the first for automatic certificates, or the second for a file")
	c.addIf(s.TLSKey != "" && !files, "CALLGATE_TLS_KEY is set without CALLGATE_TLS_CERT: set that to the key's certificate chain")
	c.addIf((s.ACMEEABKID == "") != (s.ACMEEABKey == ""), "only one of CALLGATE_ACME_EAB_KID and CALLGATE_ACME_EAB_KEY is set: the authority gives both")
}

func (s *Settings) checkAdmin(c *conflicts) {
	c.addIf(s.AdminTLS && !s.ServesTLS(), "CALLGATE_ADMIN_TLS needs the public certificate, and CALLGATE_TLS is off: unset one of them")
	c.addIf(s.AdminToken+s.AdminReadToken+s.AdminPickToken+s.AdminRegisterToken == "" && !isLoopback(s.AdminAddr),
		"CALLGATE_ADMIN_ADDR=%q is not a loopback address: set CALLGATE_ADMIN_TOKEN, or listen on 127.0.0.1", s.AdminAddr)
}

func (s *Settings) checkListeners(c *conflicts) {
	c.addIf(clash(s.HTTPSAddr, s.HTTPAddr), "CALLGATE_HTTPS_ADDR and CALLGATE_HTTP_ADDR are both %q: give each its own port", s.HTTPAddr)
	c.addIf(clash(s.AdminAddr, s.HTTPSAddr) || clash(s.AdminAddr, s.HTTPAddr),
		"CALLGATE_ADMIN_ADDR=%q is also a public listener: give it its own port", s.AdminAddr)
}

func (s *Settings) checkHost(c *conflicts) {
	c.addIf(len(s.Workers) == 0, "no workers: set CALLGATE_WORKERS to socket paths, globs or http://host:port")
	c.addIf(len(s.RegisterWith) > 0 && s.PublicURL == "",
		"CALLGATE_REGISTER_WITH is set without CALLGATE_PUBLIC_URL: set that to the URL at which the ingresses reach this host")
}

func clash(a, b string) bool { return a == b && !strings.HasSuffix(a, ":0") }

func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	ip, _ := netip.ParseAddr(host)
	return host == "localhost" || ip.IsLoopback()
}
