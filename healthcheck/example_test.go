package healthcheck_test

import (
	"fmt"
	"net/http"

	"callgate/healthcheck"
)

func ExampleRule_Judge() {
	rule := healthcheck.Rule{Cap: 16}
	for _, body := range []string{
		`{"status": "ok", "fleet_available": 13}`,
		`{"status": "ok", "fleet_available": 0}`,
		`{"status": "ok", "fleet_available": 24}`,
	} {
		verdict := rule.Judge(http.StatusOK, []byte(body))
		fmt.Printf("%t %q\n", verdict.Pass, verdict.Reason)
	}
	// Output:
	// true ""
	// false "full"
	// false "fleet_available is 24, above 16: raise CALLGATE_MAXCONN or set it to auto"
}
