package rest

import (
	"net/http"

	"callgate/internal/call/history"
	"callgate/internal/call/live"
	"callgate/internal/wire/httpwire"
)

func (s *server) getCalls(w http.ResponseWriter, _ *http.Request) error {
	return httpwire.WriteJSON(w, http.StatusOK, append([]live.Call{}, s.Process.List()...))
}

func (s *server) deleteCall(w http.ResponseWriter, r *http.Request) error {
	id := r.PathValue("id")
	found := s.Process.HangUp(id)
	if found == 0 {
		for _, call := range live.Find(s.Process.List(), id) { // by the carrier's id
			found += s.Process.HangUp(call.ID)
		}
	}
	if found == 0 {
		if elsewhere := s.liveElsewhere(r.Context(), history.Cut(id)); len(elsewhere) > 0 {
			return httpwire.Errorf(http.StatusNotFound, "%v", elsewhere[0].OnAnotherIngress())
		}
		return httpwire.Errorf(http.StatusNotFound, "no such call: %.80q", id)
	}
	s.Log.Logger.Info("call hung up", "call", id, "by", requester(r))
	w.WriteHeader(http.StatusNoContent)
	return nil
}
