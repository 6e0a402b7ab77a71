// Package demo shows the real ingress at work between simulated fleets and synthetic
// calls, all in one process and on loopback. Every figure that it prints is counted.
package demo

import (
	"context"
	"io"
)

// Options say where to show the demo, and for how long.
type Options struct {
	Out io.Writer
	// Live says that Out is a terminal, on which the fleets are redrawn in place.
	Live   bool
	Colour bool

	// Stay keeps everything running after the summary, until the context ends.
	Stay bool
	// Program is how a shell runs this binary, for the commands to try.
	Program string
}

// Run plays the demo. It fails if a call was lost that should not have been, if the
// ingress did not do what a scene is to show, or if ctx ends before the summary.
func Run(ctx context.Context, opts Options) error {
	r, err := newRig()
	if err != nil {
		return err
	}
	defer r.close()

	// With no one left to read it, as behind head(1), the show is over.
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	s := &show{rig: r, screen: newScreen(opts, r.board, cancel)}
	defer s.screen.close()

	if err := s.perform(ctx); err != nil || !opts.Stay {
		return err
	}
	s.stay(ctx, opts.Program)
	return nil
}
