package page_test

import (
	"net/http"
	"testing"

	"callgate/test/harness"
)

func TestPageSaysWhatIsWrongWithACertificate(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	leafOnly := lab.Write("leaf.pem", string(lab.Cert.CertPEM)+string(lab.Cert.KeyPEM))
	open(t, lab.Serve(harness.Env{"TLS_CERT": leafOnly})).shows("#notices", "The certificate for localhost: the intermediate certificate")

	refusing := lab.Server(http.NotFoundHandler()).URL
	unissued := lab.Serve(harness.Env{"TLS_CERT": "", "DOMAINS": "calls.test", "ACME_DIRECTORY": refusing, "ACME_CA": lab.CAFile})
	open(t, unissued).shows("#notices", "No certificate for calls.test, so its calls fail: 404")
}
