package pools

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/config"
	"callgate/internal/fleet"
)

func parse(t testing.TB, text string) (*Table, fleet.File, error) {
	settings, _, err := config.Load(config.Serve, "", []string{"CALLGATE_TLS=off", "CALLGATE_STATE_DIR=/nowhere"})
	require.NoError(t, err)
	file, err := fleet.ParseFile(text, "file")
	if err != nil {
		return nil, file, err
	}
	table, err := New(settings, file)
	return table, file, err
}

func tableOf(t testing.TB, text string) *Table {
	table, _, err := parse(t, text)
	require.NoError(t, err)
	return table
}

func TestACallMeetsAHostFirstAndThenTheLongestRoute(t *testing.T) {
	t.Parallel()
	table := tableOf(t, `
	pool support route=/ws/support,/exotel/support/
	pool vip route=/ws/support/vip
	pool media route=/media
	pool staging host=Staging.Example.com.,[2001:db8::1]
	pool tenants host=*.example.com
	pool sales host=*.example.com route=/ws/sales,/sales`)
	for call, want := range map[string]string{
		"a.test/ws/bot":                        "default",
		"a.test/ws/support":                    "support",
		"a.test/exotel/support/7":              "support",
		"a.test/ws/supporter":                  "default",
		"a.test/ws/support/vip/":               "vip",
		"a.test/media/bot":                     "media",
		"a.test/mediator":                      "",
		"STAGING.example.com.:8443/ws/support": "staging",
		"[2001:DB8::1]:443/ws":                 "staging",
		"staging.example.com/ws/sales":         "sales",
		"staging.example.com/media":            "media",
		"staging.example.com/other":            "",
		"one.example.com/ws/support":           "tenants",
		"two.one.example.com/ws/bot":           "default",
		"example.com/ws/bot":                   "default",
		".example.com/ws/bot":                  "default",
		"one.example.com/sales":                "sales",
		"a.test/sales":                         "",
		"/ws/support":                          "support",
	} {
		host, path, _ := strings.Cut(call, "/")
		onRoute := strings.HasPrefix(path, "ws") || strings.HasPrefix(path, "exotel")
		got := ""
		if pool, _ := table.Match(host, "/"+path, onRoute); pool != nil {
			got = pool.Name
		}
		assert.Equal(t, want, got, call)
	}
	assert.Equal(t, []string{"/media", "/sales"}, table.OwnRoutes())

	pool, route := tableOf(t, "pool all route=/").Match("a.test", "/any/thing", false)
	assert.Equal(t, []string{"all", "/"}, []string{pool.Name, route})
}

func TestACallsListIsCanaryPoolBackupsAndOverflows(t *testing.T) {
	t.Parallel()
	table := tableOf(t, `
	pool a canary=next:50 overflow=b
	server spare 10.0.0.1:80 backup
	pool b overflow=default canary=next:0
	pool next overflow=unused
	pool unused
	pool c canary=b:100 overflow=b`)
	a := table.Named("A")
	assert.Equal(t, []string{"a", "a-backup", "b", "", "next"}, a.NextWay().Groups)
	assert.Equal(t, []string{"next", "a", "a-backup", "b", ""}, a.NextWay().Groups)
	assert.Equal(t, []string{"a", "a-backup", "b", ""}, a.Overflows().Groups)
	assert.Equal(t, []string{"", "canary", "overflow"}, []string{a.Role("a"), a.Role("next"), a.Role("")})
	assert.Equal(t, []string{"b", ""}, table.Named("b").NextWay().Groups, "a share of 0 is none, ever")
	assert.Equal(t, []string{"b", "c", ""}, table.Named("c").NextWay().Groups)
}

func TestACanarysShareIsEvenThroughReloads(t *testing.T) {
	t.Parallel()
	for _, percent := range []float64{0.5, 1, 10, 33, 50, 99, 100} {
		text := fmt.Sprintf("pool default canary=next:%v\npool next", percent)
		table, canaries := tableOf(t, text), 0
		for calls := 1; calls <= 400; calls++ {
			if calls%7 == 0 {
				reloaded := tableOf(t, text)
				reloaded.Continue(table)
				table = reloaded
			}
			if table.Default().NextWay().Groups[0] == "next" {
				canaries++
			}
			require.InDelta(t, float64(calls)*percent/100, canaries, 0.999, "%v%% of %d", percent, calls)
		}
	}
}

func TestCallsOfARemovedPoolGoWhereNewOnesWould(t *testing.T) {
	t.Parallel()
	for change, want := range map[string]string{
		"route=/ws/a,/b -> pool new route=/b,/ws/a":                   "new",
		"route=/ws/a -> pool wide route=/ws":                          "wide",
		"route=/ws/a -> ":                                             "default",
		"host=a.test -> pool new host=a.test,b.test":                  "new",
		"route=/b -> ":                                                "",
		"host=a.test -> ":                                             "",
		"route=/ws/a,/ws/b -> pool half route=/ws/a":                  "",
		"route=/ws/a -> pool old\npool green route=/ws/a rescue=true": "old",
	} {
		before, after, _ := strings.Cut(change, " -> ")
		older, got := tableOf(t, "pool old "+before), ""
		if way := tableOf(t, after).Continue(older)[older.Named("old").NextWay()]; way != nil {
			got = fleet.PoolName(way.Met)
		}
		assert.Equal(t, want, got, change)
	}
}

func TestSettingsAndDefaultServerLinesStayInTheirPool(t *testing.T) {
	t.Parallel()
	table, file, err := parse(t, `
	default-server fall 5
	POOL Cloud Check_Expect = CONNECT MaxConn=4 Route=/a, /b check-headers="Key: a#b=" Register=Yes
	default-server rise 7
	server one 10.0.0.1:80 BACKUP
	pool plain
	server two 10.0.0.2:80
	pool = 10.0.0.3`)
	require.NoError(t, err)
	cloud := table.Named("cloud")
	assert.Equal(t, []string{"/a", "/b"}, cloud.Routes)
	assert.Equal(t, []string{"Key: a#b="}, cloud.Settings.CheckHeaders)
	assert.Equal(t, 4, table.Named("cloud-backup").Settings.MaxConn)
	assert.Equal(t, 16, table.Named("plain").Settings.MaxConn)
	assert.Equal(t, []bool{true, true, false}, []bool{table.Default().Register, cloud.Register, cloud.Backup.Register})

	var fleets []string
	for _, f := range file.Fleets {
		fleets = append(fleets, fmt.Sprint(f.Name, " ", f.Pool, " ", f.Fall, f.Rise))
	}
	assert.Equal(t, []string{"one cloud-backup 5 7", "two plain 5 0", "pool plain 0 0"}, fleets)
}

func TestABadPoolLineIsRefusedWithItsNumber(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"pool":                                     "expected pool NAME",
		"pool route=/x":                            "expected pool NAME",
		"pool a/b":                                 "not a valid name",
		"pool FIRST":                               "duplicate pool first, already in line 1",
		"pool cxbcore_wss_fleet":                   "CALLGATE_BACKEND_NAME",
		"pool b s1.example.com":                    "fleets go on the lines below",
		"pool b rout=/x":                           `unknown key "rout"`,
		"pool b log-level=debug":                   "the same for all pools",
		"pool b route=x":                           "expected a path",
		"pool b route=":                            "route has no value",
		"pool b route=/x route=/y":                 "given twice",
		"pool b host=a.test:443":                   "no scheme, port or path",
		"pool b host=a.*.test":                     "expected names",
		"pool b route=/y,/ws/a/":                   "first already takes the calls of /ws/a",
		"pool b overflow=none":                     `there is no pool "none"`,
		"pool b overflow=b":                        "circle (b, and b again)",
		"pool b overflow=c\npool c overflow=b":     "circle (b, c, and b again)",
		"pool b canary=first":                      "expected POOL:PERCENT",
		"pool b canary=first:101":                  "from 0 to 100",
		"pool b canary=first:-1":                   "from 0 to 100",
		"pool b canary=first:NaN":                  "from 0 to 100",
		"pool b canary=none:0":                     `there is no pool "none"`,
		"pool b canary=b:5":                        "its own canary",
		"pool b register=maybe":                    "expected true or false",
		"pool b maxconn=auto check-expect=connect": "reads none",
		"pool b check-headers=Key: hunter2==":      "put it in quotes",
		"pool b-backup overflow=b\npool b\nserver s 10.0.0.1:80 backup": "circle",
	} {
		_, _, err := parse(t, "pool first route=/ws/a\n\n"+line)
		require.ErrorContains(t, err, "file, line 3: ", line)
		assert.ErrorContains(t, err, want, line)
		assert.NotContains(t, err.Error(), "hunter2")
	}

	var many strings.Builder
	for i := range fleet.MaxPools {
		fmt.Fprintf(&many, "pool p%d overflow=p%d\n", i+1, i)
	}
	text := strings.Replace(many.String(), "p0", "default", 1)
	assert.Len(t, tableOf(t, text).Named("p1000").Overflows().Groups, 1001)
	_, _, err := parse(t, text+"pool more")
	assert.ErrorContains(t, err, "line 1001: more than the limit of 1000 pools")
}

// FuzzNew holds that an error has a line, and that each fleet and each list has only pools that exist.
func FuzzNew(f *testing.F) {
	f.Add("server a a.test backup\npool b host=*.b.test route=/b canary=default:1.5% overflow=default-backup\nserver b b.test backup")
	f.Add("pool default-backup overflow=default\nserver a a.test backup\npool default\nserver b b.test backup")
	f.Fuzz(func(t *testing.T, text string) {
		table, file, err := parse(t, text)
		if err != nil {
			require.ErrorContains(t, err, "file, line ")
			return
		}
		for _, spec := range file.Fleets {
			require.NotNil(t, table.Named(spec.Pool))
		}
		for _, pool := range table.All() {
			for _, group := range pool.NextWay().Groups {
				require.NotNil(t, table.Named(group))
			}
		}
	})
}
