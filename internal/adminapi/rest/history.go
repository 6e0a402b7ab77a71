package rest

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"callgate/internal/call/history"
	"callgate/internal/call/live"
	"callgate/internal/fleet"
	"callgate/internal/printable"
	"callgate/internal/wire/httpwire"
)

const (
	// maxNamesakes is how many calls with one id are looked at.
	maxNamesakes = 10
	// whyTimeout is for all the questions of one explanation, as a live call can do without their answers.
	whyTimeout = 5 * time.Second
)

func (s *server) getHistory(w http.ResponseWriter, r *http.Request) error {
	query, err := history.ParseQuery(r.URL.RawQuery, time.Now())
	if err != nil {
		return httpwire.Errorf(http.StatusBadRequest, "%v", err)
	}
	page, err := s.findRecords(r.Context(), s.byAddress(query))
	if err != nil {
		return err
	}
	return httpwire.WriteJSON(w, http.StatusOK, page)
}

// byAddress makes a query follow the fleet that has its name now, whatever that fleet was
// called before. A fleet that has gone is found by its URL, or by the name in its records.
func (s *server) byAddress(q history.Query) history.Query {
	if current, err := s.Roster.Fleet(q.Fleet); err == nil {
		q.Fleet, q.FleetAddress = current.Name, string(current.ID)
	} else if strings.Contains(q.Fleet, "://") {
		if spec, err := fleet.ParseURL(q.Fleet); err == nil {
			q.FleetAddress = string(spec.ID())
		}
	} else if strings.Contains(q.Fleet, "/") { // as a record's fleet_address spells it
		q.FleetAddress = q.Fleet
	}
	return q
}

func (s *server) findRecords(ctx context.Context, query history.Query) (history.Page, error) {
	if s.History == nil {
		return history.Page{Calls: []history.Record{}}, nil
	}
	page, err := s.History.Find(ctx, query)
	if err != nil {
		return page, httpwire.Errorf(http.StatusInternalServerError, "the history cannot be read: %v", err)
	}
	return page, nil
}

// getWhy takes the id in the query, since a carrier's id may hold anything that a path cannot.
func (s *server) getWhy(w http.ResponseWriter, r *http.Request) error {
	id := r.URL.Query().Get("id")
	spellings := history.Spellings(id)
	if len(spellings) == 0 {
		return httpwire.Errorf(http.StatusBadRequest, "id is missing: give the call's id, or the carrier's id for it, as ?id=")
	}
	ctx, cancel := context.WithTimeout(r.Context(), whyTimeout)
	defer cancel()
	records, err := s.callsWithID(ctx, spellings[0])
	if len(records) == 0 && len(spellings) > 1 {
		records, err = s.callsWithID(ctx, spellings[1])
	}
	switch {
	case len(records) > 0:
	case err != nil:
		return err
	case s.History == nil:
		return httpwire.Errorf(http.StatusNotFound, "no live call has the id %s, and CALLGATE_HISTORY=0 keeps no others", printable.Excerpt(id))
	default:
		elsewhere := "have used another ingress, "
		if s.History.Shared() {
			elsewhere = ""
		}
		return httpwire.Errorf(http.StatusNotFound, "no call has the id %s: it may %sbe older than CALLGATE_HISTORY, "+
			"or have been refused before the carrier sent its id; `callgate history --failed` lists those", printable.Excerpt(id), elsewhere)
	}

	call := records[0]
	var neighbours history.Page
	if call.Connected() { // the verdict can do without them
		neighbours, _ = s.findRecords(ctx, history.Query{
			Fleet: call.Fleet, FleetAddress: call.FleetAddress, Until: call.Started.Add(time.Minute), Limit: history.DefaultLimit,
		})
	}
	explanation := history.Explain(call, neighbours.Calls)
	if s.History != nil && s.History.Shared() {
		explanation.NameIngress()
	}
	for _, other := range records[1:] {
		if other.ID != call.ID && !slices.Contains(explanation.Others, other.ID) {
			explanation.Others = append(explanation.Others, other.ID)
		}
	}
	return httpwire.WriteJSON(w, http.StatusOK, explanation)
}

// liveElsewhere returns the live calls of other ingresses that have either id, as far as
// the history can tell.
func (s *server) liveElsewhere(ctx context.Context, id string) []history.Record {
	if s.History == nil {
		return nil
	}
	calls, _ := s.History.FindLive(ctx, id, maxNamesakes) // an ended call's look-up reports the same trouble
	return calls
}

// callsWithID returns the live and ended calls with either id. A call that has it as its
// own comes first, whatever a carrier calls another; then the newest.
func (s *server) callsWithID(ctx context.Context, id string) (records []history.Record, err error) {
	calls, elsewhere := live.Find(s.Process.List(), id), s.liveElsewhere(ctx, id) // first, as a call may end meanwhile
	for _, query := range []history.Query{{ID: id, Limit: maxNamesakes}, {CarrierCallID: id, Limit: maxNamesakes}} {
		var page history.Page
		page, err = s.findRecords(ctx, query)
		records = append(records, page.Calls...)
	}
	for _, call := range calls[max(len(calls)-maxNamesakes, 0):] {
		records = append(records, call.Record)
	}
	records = append(records, elsewhere...)
	slices.SortStableFunc(records, func(a, b history.Record) int {
		switch {
		case a.ID == id && b.ID != id:
			return -1
		case b.ID == id && a.ID != id:
			return 1
		}
		return b.Started.Compare(a.Started)
	})
	return records, err
}
