package outbound

import (
	"encoding/json"
	"net/http"
	"slices"

	"callgate/balancer"
	"callgate/internal/membership/roster"
	"callgate/internal/wire/httpwire"
)

// capacity is the answer to a request for status. Its names are those that API
// services already read, to which a fleet is a "worker".
type capacity struct {
	Total     int             `json:"total_capacity"`
	Active    int             `json:"active_calls"`
	Available int             `json:"available"`
	Fleets    []fleetCapacity `json:"workers"`
}

type fleetCapacity struct {
	URL       string          `json:"url"`
	Status    string          `json:"status"`
	Total     int             `json:"total_capacity"`
	Available int             `json:"total_available"`
	Calls     int             `json:"worker_calls"`
	Workers   json.RawMessage `json:"workers"`
}

func (g *Registry) status(w http.ResponseWriter, r *http.Request) error {
	fleets := g.Roster.Fleets()
	if name := r.URL.Query().Get("pool"); name != "" {
		pool, err := g.poolNamed(name)
		if err != nil {
			return err
		}
		fleets = slices.DeleteFunc(fleets, func(f roster.Fleet) bool { return !slices.Contains(pool.Overflows().Groups, f.Group) })
	}
	all := capacity{Fleets: make([]fleetCapacity, len(fleets))}
	for i, f := range fleets {
		one := capacityOf(f)
		all.Fleets[i] = one
		all.Total += one.Total
		all.Active += one.Calls
	}
	all.Available = all.Total - all.Active
	return httpwire.WriteJSON(w, http.StatusOK, all)
}

// capacityOf goes by the latest probe alone, whether or not the fleet is ejected.
func capacityOf(f roster.Fleet) fleetCapacity {
	report := f.Capacity()
	if report == nil || !report.Complete || f.State == balancer.Maint {
		return fleetCapacity{URL: f.URL, Status: "unreachable", Workers: json.RawMessage("[]")}
	}
	return fleetCapacity{
		URL: f.URL, Status: "ok",
		Total: report.Max, Available: report.Available, Calls: report.Calls, Workers: report.Workers,
	}
}
