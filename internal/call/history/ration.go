package history

import "golang.org/x/time/rate"

// Anyone can be refused at no cost, so only so many such callers are logged and kept.
const (
	strangersPerSecond = 10
	strangersAtOnce    = 100
)

// Ration returns w, sheltered from a flood of strangers.
func Ration(w Writer) Writer {
	return rationed{w, rate.NewLimiter(strangersPerSecond, strangersAtOnce)}
}

type rationed struct {
	Writer
	strangers *rate.Limiter
}

func (w rationed) Refused(r *Record, stranger bool) {
	if !stranger || w.strangers.Allow() {
		w.Writer.Refused(r, stranger)
	}
}
