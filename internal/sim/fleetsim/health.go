package fleetsim

import (
	"net/http"
	"strconv"
	"time"
)

// firstPID is where the simulated workers' process ids start.
const firstPID = 12000

type fleetReport struct {
	Status    string        `json:"status"`
	Calls     int           `json:"fleet_calls"`
	Max       int           `json:"fleet_max"`
	Available int           `json:"fleet_available"`
	Workers   []workerEntry `json:"workers"`
}

type workerEntry struct {
	ID    string `json:"id"`
	Calls int    `json:"calls"`
	Max   int    `json:"max"`
	PID   int    `json:"pid"`
}

type workerReport struct {
	Status         string `json:"status"`
	Calls          int    `json:"worker_calls"`
	Max            int    `json:"worker_max"`
	TotalCapacity  int    `json:"total_capacity"`
	TotalAvailable int    `json:"total_available"`
	Workers        int    `json:"workers"`
	ID             string `json:"worker_id"`
	PID            int    `json:"worker_pid"`
}

// SlowHealth makes every health reply take d; zero ends that. The reply tells
// of the moment the request came, so it is d out of date.
func (s *Server) SlowHealth(d time.Duration) { s.setHealthDelay(d, false) }

// SlowHealthWhileBusy is SlowHealth for only as long as some worker is busy,
// which is how real workers behave.
func (s *Server) SlowHealthWhileBusy(d time.Duration) { s.setHealthDelay(d, true) }

func (s *Server) setHealthDelay(d time.Duration, onlyWhenBusy bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.healthDelay, s.onlyWhenBusy = d, onlyWhenBusy
}

func (s *Server) serveFleetHealth(w http.ResponseWriter, r *http.Request) {
	writeJSON(w, http.StatusOK, s.probe(r))
}

// serveWorkerHealth answers for the first worker, which knows only its own call.
func (s *Server) serveWorkerHealth(w http.ResponseWriter, r *http.Request) {
	self := s.probe(r).Workers[0]
	writeJSON(w, http.StatusOK, workerReport{
		Status:         "ok",
		Calls:          self.Calls,
		Max:            self.Max,
		TotalCapacity:  s.opts.Workers,
		TotalAvailable: s.opts.Workers - self.Calls,
		Workers:        s.opts.Workers,
		ID:             self.ID,
		PID:            self.PID,
	})
}

// probe returns the present report once the health delay has passed.
func (s *Server) probe(r *http.Request) fleetReport {
	report, delay := s.countProbe()
	if delay > 0 {
		select {
		case <-time.After(delay):
		case <-r.Context().Done():
		}
	}
	return report
}

func (s *Server) countProbe() (fleetReport, time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counters.Probes++

	size, busy := len(s.workers), s.counters.Calls+s.counters.Occupied
	report := fleetReport{Status: "ok", Calls: busy, Max: size, Available: size - busy, Workers: make([]workerEntry, size)}
	for i, j := range s.workers {
		id := s.opts.ID + i
		report.Workers[i] = workerEntry{ID: strconv.Itoa(id), Max: 1, PID: firstPID + id}
		if j != nil {
			report.Workers[i].Calls = 1
		}
	}
	if s.onlyWhenBusy && busy == 0 {
		return report, 0
	}
	return report, s.healthDelay
}
