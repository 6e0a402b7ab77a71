package fleetsim

import (
	"maps"
	"slices"
)

// Counters say what a server is doing and has seen.
type Counters struct {
	Calls     int `json:"calls"`      // WebSocket calls now
	PeakCalls int `json:"peak_calls"` // the most WebSocket calls at one moment
	Occupied  int `json:"occupied"`   // workers now held by POSTs or by Occupy
	Accepted  int `json:"accepted"`   // WebSocket calls given a worker
	Refused   int `json:"refused"`    // calls and POSTs answered with 429
	Faulted   int `json:"faulted"`    // calls and POSTs that met a Fault
	Probes    int `json:"probes"`     // requests for /health and /health/fleet

	// Posts counts the POSTs that asked for a worker, refused ones too, by path.
	Posts map[string]int `json:"posts"`
}

// Counters returns a copy of the counters.
func (s *Server) Counters() Counters {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.counters
	c.Posts = maps.Clone(c.Posts)
	return c
}

// A job is one use of a worker. Ending it goes by its identity, so that a late
// or repeated end never frees the worker's next job.
type job struct {
	worker int
	call   bool // a WebSocket call, not a POST or Occupy
}

// Occupy takes up to n free workers, as calls that bypass the ingress do, and
// returns how many it took.
func (s *Server) Occupy(n int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	taken := 0
	for taken < n && s.takeLocked(false) != nil {
		taken++
	}
	return taken
}

// Free releases up to n workers held by Occupy or by POSTs, and returns how many
// it released. WebSocket calls keep theirs.
func (s *Server) Free(n int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	freed := 0
	for _, j := range s.workers {
		if freed < n && j != nil && !j.call {
			s.endLocked(j)
			freed++
		}
	}
	return freed
}

// admit returns nil when every worker is busy.
func (s *Server) admit(call bool) *job {
	s.mu.Lock()
	defer s.mu.Unlock()
	j := s.takeLocked(call)
	if j == nil {
		s.counters.Refused++
	}
	return j
}

func (s *Server) countPost(path string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counters.Posts[path]++
}

func (s *Server) end(j *job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endLocked(j)
}

func (s *Server) freeAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.workers)
	s.counters.Calls, s.counters.Occupied = 0, 0
	s.tellLocked()
}

func (s *Server) takeLocked(call bool) *job {
	i := slices.Index(s.workers, nil)
	if i < 0 {
		return nil
	}
	s.workers[i] = &job{worker: i, call: call}
	if c := &s.counters; call {
		c.Accepted++
		c.Calls++
		c.PeakCalls = max(c.PeakCalls, c.Calls)
	} else {
		c.Occupied++
	}
	s.tellLocked()
	return s.workers[i]
}

func (s *Server) endLocked(j *job) {
	if s.workers[j.worker] != j {
		return
	}
	s.workers[j.worker] = nil
	if j.call {
		s.counters.Calls--
	} else {
		s.counters.Occupied--
	}
	s.tellLocked()
}

func (s *Server) tellLocked() {
	if s.opts.Busy != nil {
		s.opts.Busy(s.counters.Calls + s.counters.Occupied)
	}
}
