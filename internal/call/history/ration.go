package history

import (
	"hash/maphash"

	"golang.org/x/time/rate"
)

// Anyone can be refused at no cost, so only so many such callers are logged and kept.
// A reserve beyond that is for addresses which are seldom refused, so that one stranger's
// flood does not hide a carrier with a wrong URL or token.
const (
	strangersPerSecond = 10
	strangersAtOnce    = 100
	strangersReserve   = 50

	seldomPerSecond = 1
	seldomAtOnce    = 20
)

// Ration returns w, sheltered from a flood of strangers.
func Ration(w Writer) Writer {
	r := &rationed{Writer: w, all: rate.NewLimiter(strangersPerSecond, strangersAtOnce+strangersReserve), seed: maphash.MakeSeed()}
	for i := range r.byCaller {
		r.byCaller[i] = rate.NewLimiter(seldomPerSecond, seldomAtOnce)
	}
	return r
}

type rationed struct {
	Writer
	all      *rate.Limiter
	byCaller [256]*rate.Limiter // by a hash of the address
	seed     maphash.Seed
}

func (w *rationed) Refused(r *Record, stranger bool) {
	if !stranger || w.allow(r.Caller) {
		w.Writer.Refused(r, stranger)
	}
}

func (w *rationed) allow(caller string) bool {
	seldom := w.byCaller[maphash.String(w.seed, caller)%uint64(len(w.byCaller))].Allow()
	return (seldom || w.all.Tokens() >= strangersReserve+1) && w.all.Allow()
}
