package access

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAMistakeNamesItsLineAndNoSecretAndChangesNothing(t *testing.T) {
	const hidden = "hunter2hunter2"
	g := newTestGate(t, "acme bearer=abc")
	for text, want := range map[string]string{
		"a":                                       "no condition",
		"a max-calls=3":                           "no condition",
		"bearer=" + hidden:                        "name first",
		"a baerer=" + hidden:                      "did you mean bearer?",
		"a bearer=x " + hidden + "==":             "condition number 2 is unknown",
		"a bearer " + hidden:                      "bearer has no value",
		`a bearer="" from=any`:                    "bearer has no value",
		`a bearer="` + hidden:                     "quote is not closed",
		"a bearer=@" + hidden:                     "write @@",
		"a bearer=@/no/such/file":                 "/no/such/file",
		"a bearer=@" + writeFile(t, " \n"):        "is empty",
		"a bearer=@" + writeFile(t, hidden+"\nb"): "expected one line",
		"a bearer=" + strings.Repeat(hidden, 600): "limit of 8192 bytes",
		"a basic=" + hidden:                       "expected USER:PASSWORD",
		"a basic=user:":                           "expected USER:PASSWORD",
		"a header=X(Y):" + hidden:                 "expected NAME:VALUE",
		"a query=key=" + hidden:                   "expected KEY:VALUE",
		"a from=10.0.0.0/8,10.0.0.256":            "item 2: 10.0.0.256: expected an IP address",
		"a from=,":                                "the list is empty",
		"a from=@" + writeFile(t, "# none\n"):     "the list is empty",
		"a from=@" + writeFile(t, "::1\n"+hidden): "line 2: expected an IP address",
		"a from=::1 from=::2":                     "twice",
		"a route=exotel":                          "expected a path",
		"a route=,":                               "the list is empty",
		"a origin=www.example.com":                "expected a scheme and a host",
		"a origin=https://*.example.com":          "no path or wildcard",
		"a client-ca=@":                           "expected the path",
		"a client-ca=" + writeFile(t, hidden):     "holds no PEM certificate",
		"a from=any max-calls=0":                  "from 1 to",
		"a from=" + strings.Repeat("::1,", maxNetworks) + "::1": "limit of 100000 networks",
	} {
		g.text = "# carriers\nfirst from=any\n" + text
		err := g.Reload()
		require.ErrorContains(t, err, "test, line 3: ", want)
		assert.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), hidden)
	}

	g.text = strings.Repeat("a from=any\n", maxLines+1)
	assert.ErrorContains(t, g.Reload(), "line 10001: more than the limit")
	g.text = "# nobody\n\n"
	assert.ErrorContains(t, g.Reload(), "lists no carrier")
	assert.Equal(t, []string{"acme"}, g.Names())
}

func TestALineMeansTheSameHoweverItIsWritten(t *testing.T) {
	r := get("/ws/b", basic("acme:p w"))
	for _, text := range []string{
		`acme from=10.0.0.0/8,192.0.2.0/24 basic="acme:p w"`,
		"\tacme\tFROM=10.0.0.0/8, 192.0.2.0/24\tBasic=acme:'p w'  # a comment",
		`acme from = 10.0.0.0/8 , 192.0.2.0/24 basic= acme:p\ w`,
		"acme from=@" + writeFile(t, "10.0.0.0/8 # office\r\n192.0.2.0/24\r\n") + " basic=acme:@" + writeFile(t, "\ufeffp w\r\n"),
		"acme from=10.0.0.0/8,192.0.2.0/24 basic=@" + writeFile(t, "acme:p w\n"),
	} {
		g := newTestGate(t, text)
		assert.Nil(t, g.try(r, someone), text)
		assert.NotNil(t, g.try(r, "192.0.3.1"), text)
		assert.NotNil(t, g.try(get("/ws/b"), someone), text)
	}
}

func TestAWrittenConditionReadsBackInline(t *testing.T) {
	for _, password := range []string{"plain", "@home", "@@", `a;b #c "d' \e\`, "#"} {
		text := "first from=::1; acme " + Condition("basic", "user:"+Literal(password)) + ";last from=::2;"
		rules, err := Parse(Listing{Name: "test", Text: text, Inline: true})
		require.NoError(t, err)
		assert.Equal(t, []string{"first", "acme", "last"}, rules.Names())
		assert.NotNil(t, rules.match(new(Gate).newRequest(get("/ws/b", basic("user:"+password)), someone, "")), password)
	}
}
