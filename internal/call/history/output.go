package history

import "context"

// Writer is an output for records: the log, the store or the metrics. None of its
// methods waits for a disk, or changes a record.
type Writer interface {
	// Begin is told of a call that has connected, or is held. Current returns its record so far,
	// and may be called from any goroutine until End.
	Begin(current func() Record) Entry
	// Refused is told of a call that had no 101. A stranger is a caller that was not
	// admitted: its record gives way to those of calls.
	Refused(r *Record, stranger bool)
}

// Entry is a live call in a [Writer].
type Entry interface {
	// Changed says that the record so far is worth saving again.
	Changed()
	// End replaces it with the last one.
	End(*Record)
}

// Finder looks records up.
type Finder interface {
	// Find returns one page of the records that a query selects.
	Find(context.Context, Query) (Page, error)
	// Shared reports whether other ingresses keep their records here too.
	Shared() bool
	// FindLive returns up to limit of the live calls of other ingresses that have id, as
	// their own or as the carrier's. Their figures are those that were last saved.
	FindLive(ctx context.Context, id string, limit int) ([]Record, error)
}

// Store keeps records and finds them.
type Store interface {
	Writer
	Finder
	// Close writes what is still in memory.
	Close()
}

// Writers gives each record to all of a list of outputs, in order.
type Writers []Writer

// Begin implements [Writer].
func (all Writers) Begin(current func() Record) Entry {
	begun := make(entries, len(all))
	for i, w := range all {
		begun[i] = w.Begin(current)
	}
	return begun
}

// Refused implements [Writer].
func (all Writers) Refused(r *Record, stranger bool) {
	for _, w := range all {
		w.Refused(r, stranger)
	}
}

type entries []Entry

func (all entries) Changed() {
	for _, e := range all {
		e.Changed()
	}
}

func (all entries) End(r *Record) {
	for _, e := range all {
		e.End(r)
	}
}
