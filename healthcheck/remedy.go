package healthcheck

import (
	"bytes"
	"net/http"
)

// remedy returns the setting that would mend a failed probe, if the fleet is sound and
// only expects something else of us.
func (r Rule) remedy(status int, body []byte, failed Verdict) string {
	const anyStatus = "set CALLGATE_CHECK_EXPECT=status"
	switch {
	case failed.Pass || failed.Full || failed.Report != nil:
		return ""
	case status == http.StatusNotFound, status == http.StatusMethodNotAllowed, status == http.StatusUpgradeRequired:
		return "set CALLGATE_CHECK_PATH to its health route or, if it has none, CALLGATE_CHECK_EXPECT=connect"
	case status/100 == 4 && bytes.Contains(bytes.ToLower(body), []byte("certificate")): // as nginx asks for one
		return "set CALLGATE_FLEET_CERT to a client certificate"
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return "put its credentials in CALLGATE_CHECK_HEADERS"
	case status == http.StatusBadRequest, status == http.StatusMisdirectedRequest:
		return "put the Host that it expects in CALLGATE_CHECK_HEADERS"
	case status/100 == 3:
		return "set CALLGATE_CHECK_PATH to where it leads, or " + anyStatus
	case status/100 == 2 && !bytes.Contains(body, []byte(`"`+r.countField()+`"`)):
		return "if it does not report its capacity, " + anyStatus
	default:
		return ""
	}
}

func (r Rule) countField() string {
	if r.Worker {
		return "worker_calls"
	}
	return "fleet_available"
}
