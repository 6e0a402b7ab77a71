//go:build slow

package shipping

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

// scratchSystem returns a shell in which changes to /etc, /usr and /var go to memory and
// end with the test, and in which this machine's systemd cannot be seen.
func scratchSystem(t *testing.T) shell {
	t.Helper()
	holder := harness.StartProgram(t, nil, "unshare", "--mount", "--propagation", "private", "sh", "-ec", `
		mount -t tmpfs tmpfs /run
		for dir in etc usr var; do
			mkdir -p /run/scratch/$dir /run/scratch/$dir.work
			mount -t overlay overlay -o lowerdir=/$dir,upperdir=/run/scratch/$dir,workdir=/run/scratch/$dir.work /$dir
		done
		echo $$ is ready
		exec sleep 3600`)
	holder.AwaitLog(" is ready")
	pid, _, _ := strings.Cut(holder.Log(), " ")
	return program(t, "nsenter", "--mount", "--target", pid)
}

func TestDebianPackage(t *testing.T) {
	needRoot(t)
	dist := harness.ShortDir(t)
	arch := strings.TrimSpace(program(t, "dpkg").run("--print-architecture"))
	shell{t: t, environ: []string{"DIST=" + dist, "ARCHITECTURES=" + arch}}.run("deploy/release", "1.0.0")
	name := filepath.Join(dist, "callgate_1.0.0_linux_"+arch)
	deb := name + ".deb"

	t.Run("lintian has no error but those that the owner must decide", func(t *testing.T) {
		result := program(t, "lintian").try(deb)
		t.Log(result.Stdout)
		var tags []string
		for _, match := range regexp.MustCompile(`(?m)^E: callgate: (\S+)`).FindAllStringSubmatch(result.Stdout, -1) {
			tags = append(tags, match[1])
		}
		// There is no licence, and no address for the maintainer.
		assert.ElementsMatch(t, []string{"no-copyright-file", "malformed-contact"}, tags, result.Stderr)
	})

	t.Run("both packages hold all that an operator needs", func(t *testing.T) {
		inDeb, inTarball := program(t, "dpkg-deb").run("--contents", deb), program(t, "tar").run("-tf", name+".tar.gz")
		for _, file := range []string{
			"/alerts.yml", "/grafana/callgate.json", "/keepalived.conf", "/callgate.1.gz", "/callgate-add-fleet.1.gz",
			"/callgate.fish", "/THIRD-PARTY-NOTICES", "/callgate-host.service", "/runbook.md",
		} {
			assert.Contains(t, inDeb, file+"\n")
			assert.Contains(t, inTarball, file+"\n")
		}
	})

	t.Run("installed with dpkg, it carries a call", func(t *testing.T) {
		system := scratchSystem(t)
		system.run("dpkg", "--install", "--path-include=*", deb) // a small system may be set to leave out manuals

		notices := system.run("cat", "/usr/share/doc/callgate/THIRD-PARTY-NOTICES")
		linked := regexp.MustCompile(`(?m)^\tdep\t(\S+)\t(\S+)`).FindAllStringSubmatch(system.run("go", "version", "-m", "/usr/bin/callgate"), -1)
		require.NotEmpty(t, linked)
		for _, module := range linked {
			assert.True(t, strings.Contains(notices, module[1]+"@"+module[2]+": "), "no notice for %s", module[1])
		}
		assert.Contains(t, system.run("zcat", "/usr/share/man/man1/callgate-drain.1.gz"), "--wait")
		assert.Contains(t, system.run("bash", "-c", ". /usr/share/bash-completion/completions/callgate && complete -p callgate"), "__start_callgate")
		// As needrestart reads its overrides.
		assert.Equal(t, "callgate.service callgate-host.service ", system.run(testenv.Program(t, "perl"), "-e", `
			do "/etc/needrestart/conf.d/callgate.conf"; die $@ if $@;
			for $unit (@ARGV) { for (keys %{$nrconf{override_rc}}) { print "$unit " if $unit =~ /$_/ && !$nrconf{override_rc}{$_} } }`,
			"callgate.service", "callgate-host.service", "nginx.service"))

		lab := harness.NewLab(t)
		_, fleets := lab.Fleets(1)
		system.run("install", "-d", "-o", "callgate", "/var/lib/callgate") // as the unit's StateDirectory= does
		system.run("install", "-m", "600", lab.CAFile, lab.CertFile, "/etc/callgate")
		settings := lab.Write("callgate.env", fmt.Sprintf("CALLGATE_FLEETS=%s\nCALLGATE_STATE_DIR=/var/lib/callgate\n"+
			"CALLGATE_TLS_CERT=/etc/callgate/cert.pem\nCALLGATE_FLEET_CA=/etc/callgate/ca.pem\n", fleets))
		system.run("install", "-m", "640", settings, "/etc/callgate")
		check := []string{"/usr/bin/callgate", "check", "--env-file", "/etc/callgate/callgate.env"}
		assert.Contains(t, system.run(check...), "the service's user, callgate, cannot read /etc/callgate/cert.pem")
		system.run("chmod", "640", "/etc/callgate/ca.pem", "/etc/callgate/cert.pem")
		assert.NotContains(t, system.run(check...), "cannot read")

		asService := system.with("setpriv", "--reuid=callgate", "--regid=callgate", "--init-groups")
		p := lab.Start(harness.Launch{
			Wrapper: asService.prefix, Binary: "/usr/bin/callgate", Args: []string{"serve", "--env-file", "/etc/callgate/callgate.env"},
			Env: harness.Env{"STATE_DIR": "", "TLS_CERT": "", "FLEET_CA": ""},
		})
		before := p.Call()
		// With systemd, the package's own script runs the second step.
		system.run("dpkg", "--install", deb)
		asService.run("/usr/bin/callgate", "upgrade", "--env-file", "/etc/callgate/callgate.env")
		harness.HangUpWhole(t, before, p.Call())
		assert.Zero(t, p.ExitCode())
		p.Signal(syscall.SIGTERM)
		harness.Wait(t, "the service has stopped", func() bool { return !harness.Alive(p.PID()) })

		system.run("dpkg", "--purge", "callgate")
		for _, path := range []string{"/usr/bin/callgate", "/etc/callgate", "/var/lib/callgate", "/etc/needrestart/conf.d/callgate.conf"} {
			assert.NotZero(t, system.try("test", "-e", path).Code, "%s is left", path)
		}
	})
}
