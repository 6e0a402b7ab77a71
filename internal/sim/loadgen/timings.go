package loadgen

import (
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// Millis is a time in milliseconds, the unit of a report.
type Millis float64

func toMillis(d time.Duration) Millis { return Millis(d) / Millis(time.Millisecond) }

// String gives three digits and a fitting unit.
func (m Millis) String() string {
	d, step := time.Duration(m*Millis(time.Millisecond)), time.Microsecond
	for d >= 1000*step {
		step *= 10
	}
	return d.Round(step).String()
}

// Timing sums up many times, to three digits.
type Timing struct {
	Count     int64    `json:"count"`
	P50       Millis   `json:"p50_ms"`
	P99       Millis   `json:"p99_ms"`
	Max       Millis   `json:"max_ms"`
	Histogram []Bucket `json:"histogram"`
}

// Bucket counts the times that are at most UpTo and in no earlier bucket.
type Bucket struct {
	UpTo  Millis `json:"up_to_ms"`
	Count int64  `json:"count"`
}

// timings records times from a microsecond to an hour.
type timings struct{ *hdrhistogram.Histogram }

func newTimings() timings { return timings{hdrhistogram.New(1, time.Hour.Microseconds(), 3)} }

func (t timings) record(d time.Duration) {
	_ = t.RecordValue(min(max(d, 0), time.Hour).Microseconds()) // fails only out of range
}

// summary returns nil if nothing was recorded.
func (t timings) summary() *Timing {
	if t.TotalCount() == 0 {
		return nil
	}
	s := &Timing{
		Count: t.TotalCount(),
		P50:   fromMicros(t.ValueAtPercentile(50)),
		P99:   fromMicros(t.ValueAtPercentile(99)),
		Max:   fromMicros(t.Max()),
	}
	bound := int64(1)
	for bound < t.Min() {
		bound = nextBound(bound)
	}
	var count int64
	for _, bar := range t.Distribution() {
		for ; bar.Count > 0 && bar.From > bound; bound = nextBound(bound) {
			s.Histogram = append(s.Histogram, Bucket{fromMicros(bound), count})
			count = 0
		}
		count += bar.Count
	}
	s.Histogram = append(s.Histogram, Bucket{fromMicros(bound), count})
	return s
}

func fromMicros(n int64) Millis { return Millis(n) / 1000 }

// nextBound steps through 1, 2, 5, 10, 20, 50 and so on.
func nextBound(bound int64) int64 {
	first := bound
	for first >= 10 {
		first /= 10
	}
	if first == 2 {
		return bound / 2 * 5
	}
	return bound * 2
}
