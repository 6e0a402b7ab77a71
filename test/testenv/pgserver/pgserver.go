// Package pgserver runs a real PostgreSQL for tests, which can freeze, kill and restart it.
package pgserver

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/procfs"

	"callgate/test/testenv"
)

// Password is that of the user in [Server.URL], who owns the database and is no superuser.
const Password = "s3cret-of-the-history"

// Server is one PostgreSQL with one database.
type Server struct {
	programs, dir string
	port          int
	user          *syscall.Credential // nil unless we are root, which PostgreSQL refuses to be

	running *exec.Cmd
	exited  chan struct{}
}

// programs returns where the server's programs are. Debian keeps them off PATH.
func programs() string {
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		return filepath.Dir(found[len(found)-1])
	}
	initdb, err := exec.LookPath("initdb")
	if err == nil {
		initdb, err = filepath.EvalSymlinks(initdb) // a link may stand alone, without psql
	}
	if err != nil {
		return ""
	}
	return filepath.Dir(initdb)
}

// Require ends a test as [testenv.Missing] does, if PostgreSQL is not installed.
func Require(t testing.TB) {
	t.Helper()
	if programs() == "" {
		testenv.Missing(t, "PostgreSQL's initdb is not on PATH or under /usr/lib/postgresql")
	}
}

// New starts a server on a port of the loopback address or, with port 0, on a Unix socket.
// Settings are lines of postgresql.conf. The caller must close it.
func New(port int, settings string) (_ *Server, err error) {
	s := &Server{programs: programs(), port: port}
	if s.dir, err = os.MkdirTemp("", "pg"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			s.Close()
		}
	}()
	if os.Geteuid() == 0 {
		if err := s.becomeNobody(); err != nil {
			return nil, err
		}
	}
	data := filepath.Join(s.dir, "data")
	if out, err := s.command("initdb", "-D", data, "-U", "admin", "-E", "UTF8", "--locale=C", "--no-sync", "--auth=trust").CombinedOutput(); err != nil {
		return nil, fmt.Errorf("initdb: %w: %s", err, out)
	}
	listen := ""
	if port != 0 {
		listen = "127.0.0.1"
	}
	for name, content := range map[string]string{
		"pg_hba.conf": "local all admin trust\nlocal all all scram-sha-256\nhost all all 127.0.0.1/32 scram-sha-256\n",
		"postgresql.auto.conf": fmt.Sprintf("listen_addresses = '%s'\nport = %d\nunix_socket_directories = '%s'\n%s\n",
			listen, s.number(), s.dir, settings),
	} {
		if err := os.WriteFile(filepath.Join(data, name), []byte(content), 0o600); err != nil {
			return nil, err
		}
	}
	if err := s.Start(); err != nil {
		return nil, err
	}
	_, err = s.psql("postgres", "CREATE USER ingress PASSWORD '"+Password+"'", "CREATE DATABASE calls OWNER ingress")
	return s, err
}

func (s *Server) becomeNobody() error {
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return err
	}
	uid, _ := strconv.Atoi(nobody.Uid)
	gid, _ := strconv.Atoi(nobody.Gid)
	s.user = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	return os.Chown(s.dir, uid, gid)
}

// number is the port, which is also in the name of the socket.
func (s *Server) number() int { return cmp.Or(s.port, 5432) }

func (s *Server) command(program string, args ...string) *exec.Cmd {
	command := exec.Command(filepath.Join(s.programs, program), args...)
	command.Dir, command.SysProcAttr = s.dir, &syscall.SysProcAttr{Credential: s.user}
	return command
}

// URL is for CALLGATE_HISTORY_URL. It has a query, so more can be added with &.
func (s *Server) URL() string {
	if s.port == 0 {
		return "postgres://ingress:" + Password + "@/calls?host=" + s.dir
	}
	return fmt.Sprintf("postgres://ingress:%s@127.0.0.1:%d/calls?sslmode=disable", Password, s.port)
}

// SQL runs statements in the database as its superuser, and returns what psql prints.
func (s *Server) SQL(statements ...string) (string, error) { return s.psql("calls", statements...) }

func (s *Server) psql(database string, statements ...string) (string, error) {
	args := []string{"-XqAt", "-v", "ON_ERROR_STOP=1", "-h", s.dir, "-p", strconv.Itoa(s.number()), "-U", "admin", database}
	for _, statement := range statements {
		args = append(args, "-c", statement)
	}
	out, err := s.command("psql", args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("psql: %w: %s", err, out)
	}
	return string(out), err
}

// Start starts a server that is not running, and waits until it answers.
func (s *Server) Start() error {
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	for began := time.Now(); time.Since(began) < 2*time.Minute; time.Sleep(100 * time.Millisecond) {
		if !s.isRunning() { // it refuses to start while a process of a killed one is left
			server, exited := s.command("postgres", "-D", "data"), make(chan struct{})
			server.Stderr = log
			if err := server.Start(); err != nil {
				return err
			}
			go func() { _ = server.Wait(); close(exited) }()
			s.running, s.exited = server, exited
		}
		if _, err = s.psql("postgres", "SELECT 1"); err == nil {
			return nil
		}
	}
	said, _ := os.ReadFile(log.Name())
	return errors.Join(err, errors.New(string(said)))
}

func (s *Server) isRunning() bool {
	select {
	case <-s.exited:
		return false
	default:
		return s.running != nil
	}
}

// Freeze stops every process of the server where it is, until Thaw.
func (s *Server) Freeze() { s.signal(syscall.SIGSTOP) }

// Thaw undoes Freeze.
func (s *Server) Thaw() { s.signal(syscall.SIGCONT) }

// Kill ends the server as a crash does.
func (s *Server) Kill() {
	if s.isRunning() {
		s.signal(syscall.SIGKILL)
		<-s.exited
	}
}

// signal finds the server's children one by one, as each has a process group of its own.
func (s *Server) signal(signal syscall.Signal) {
	server := s.running.Process
	_ = server.Signal(syscall.SIGSTOP) // so that it starts no more
	all, _ := procfs.AllProcs()
	for _, p := range all {
		if stat, err := p.Stat(); err == nil && stat.PPID == server.Pid {
			_ = syscall.Kill(p.PID, signal)
		}
	}
	_ = server.Signal(signal)
}

// Close ends the server, and deletes its data.
func (s *Server) Close() {
	if s.isRunning() {
		s.Thaw()
		_ = s.running.Process.Signal(syscall.SIGQUIT) // unlike a kill, this frees its shared memory
		<-s.exited
	}
	_ = os.RemoveAll(s.dir)
}
