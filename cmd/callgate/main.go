//go:build !manual

// Certificates that fleets made for themselves may have a negative serial number.
//go:debug x509negativeserial=1

// Callgate is a WSS ingress for voice calls.
package main

import (
	"fmt"
	"os"

	// Roots for images that have no system store.
	_ "golang.org/x/crypto/x509roots/fallback"
)

func main() {
	if err := newRootCommand().Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "callgate:", err)
		os.Exit(1)
	}
}
