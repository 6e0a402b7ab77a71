package tlsconf_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"callgate/internal/sim/devca"
	"callgate/tlsconf"
)

// A listener serves the certificate in a file, and follows changes to it.
func ExampleNew() {
	certFile, remove := throwawayCertificate("calls.example.com")
	defer remove()

	source, err := tlsconf.New(tlsconf.Options{CertFile: certFile})
	if err != nil {
		fmt.Println(err)
		return
	}
	listener, err := tls.Listen("tcp", "127.0.0.1:0", source.Config())
	if err != nil {
		fmt.Println(err)
		return
	}
	defer func() { _ = listener.Close() }()
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	go source.Run(ctx)

	for name := range source.Expiry() {
		fmt.Println("serving", name)
	}
	// Output: serving calls.example.com
}

func throwawayCertificate(name string) (path string, remove func()) {
	dir, err := os.MkdirTemp("", "tlsconf")
	if err != nil {
		log.Fatal(err)
	}
	ca, err := devca.New()
	if err != nil {
		log.Fatal(err)
	}
	cert, err := ca.Issue(name)
	if err != nil {
		log.Fatal(err)
	}
	path = filepath.Join(dir, "cert.pem")
	if err := cert.WriteCombined(path); err != nil {
		log.Fatal(err)
	}
	return path, func() { _ = os.RemoveAll(dir) }
}
