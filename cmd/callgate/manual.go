//go:build manual

package main

import (
	"log"
	"os"

	"github.com/spf13/cobra/doc"
)

// With the tag "manual" the program only writes its manual pages to a directory, so that
// the product need not carry a Markdown renderer.
func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: go run -tags manual ./cmd/callgate DIRECTORY")
	}
	root := newRootCommand()
	root.DisableAutoGenTag = true
	if err := doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "Callgate", Manual: "Callgate Manual"}, os.Args[1]); err != nil {
		log.Fatal(err)
	}
}
