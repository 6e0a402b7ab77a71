package main

import (
	"cmp"
	"crypto/rand"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"callgate/internal/access"
	"callgate/internal/sim/loadgen"
	"callgate/internal/textfile"
)

// credentialFlags are what a load test presents to a carriers file.
type credentialFlags struct {
	basic, bearer, twilio, plivo, origin string
	certFile, keyFile                    string
}

func (f *credentialFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.basic, "basic", "", "send these Basic credentials, as `USER:PASSWORD` or @FILE")
	flags.StringVar(&f.bearer, "bearer", "", "send this bearer `token`, or the one in @FILE")
	flags.StringVar(&f.twilio, "twilio-token", "", "sign the URL as Twilio does, with this `token` or the one in @FILE")
	flags.StringVar(&f.plivo, "plivo-token", "", "sign the URL as Plivo does, with this `token` or the one in @FILE")
	flags.StringVar(&f.origin, "origin", "", "send this `URL` as the Origin, as a web page does")
	flags.StringVar(&f.certFile, "cert", "", "present the client certificate in this PEM `file`")
	flags.StringVar(&f.keyFile, "key", "", "PEM `file` with that certificate's key (default the --cert file)")
	cmd.MarkFlagsMutuallyExclusive("basic", "bearer")
}

// apply adds the credentials to options that are valid, and have a header and TLS settings.
func (f *credentialFlags) apply(opts *loadgen.CallOptions) error {
	signed, err := url.Parse(strings.TrimSpace(opts.URL))
	if err != nil {
		return errors.New("the URL cannot be read")
	}
	header := opts.Header
	signed.Host = cmp.Or(header.Get("Host"), signed.Host)
	for _, flag := range []struct {
		name, value string
		present     func(secret string)
	}{
		{"basic", f.basic, func(s string) { header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(s))) }},
		{"bearer", f.bearer, func(s string) { header.Set("Authorization", "Bearer "+s) }},
		{"twilio-token", f.twilio, func(s string) { access.SignAsTwilio(header, signed, s) }},
		{"plivo-token", f.plivo, func(s string) { access.SignAsPlivo(header, signed, s, rand.Text()) }},
		{"origin", f.origin, func(s string) { header.Set("Origin", s) }},
	} {
		secret, err := access.ReadSecret(flag.value)
		if err != nil {
			return fmt.Errorf("--%s: %w", flag.name, err)
		}
		if secret != "" {
			flag.present(secret)
		}
	}
	return f.loadCertificate(opts.TLS)
}

func (f *credentialFlags) loadCertificate(config *tls.Config) error {
	if f.certFile == "" {
		if f.keyFile != "" {
			return errors.New("--key needs --cert")
		}
		return nil
	}
	chain, err := textfile.Read(f.certFile)
	if err != nil {
		return fmt.Errorf("--cert: %w", err)
	}
	key, err := textfile.Read(cmp.Or(f.keyFile, f.certFile))
	if err != nil {
		return fmt.Errorf("--key: %w", err)
	}
	cert, err := tls.X509KeyPair([]byte(chain), []byte(key))
	if err != nil {
		return fmt.Errorf("--cert and --key: %w", err)
	}
	config.Certificates = []tls.Certificate{cert}
	return nil
}
