package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
)

// A process is a program that the benchmark started on one core.
type process struct {
	cmd     *exec.Cmd
	outFile string
	logFile string
	exited  chan struct{}
}

// A command is what to start, and how.
type command struct {
	args []string
	env  []string
	core int
	// idle gives it the lowest priority, which unlike nice yields to any wake-up.
	idle bool
}

// program also looks in /usr/sbin, which only root has on its path.
func program(name string) string {
	if path, err := exec.LookPath(name); err == nil {
		return path
	}
	return filepath.Join("/usr/sbin", name)
}

// start runs c, with its output in files, until stopAll.
func (r *rig) start(name string, c command) (*process, error) {
	if _, err := exec.LookPath(c.args[0]); err != nil {
		return nil, fmt.Errorf("%s is not installed: %w", name, err)
	}
	args := []string{"-c", strconv.Itoa(c.core)}
	if c.idle {
		args = append(args, "chrt", "--idle", "0")
	}
	base := r.newPath(name)
	p := &process{
		cmd:     exec.Command("taskset", append(args, c.args...)...),
		outFile: base + ".out",
		logFile: base + ".log",
		exited:  make(chan struct{}),
	}
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "CALLGATE_") })
	p.cmd.Env = append(inherited, c.env...)
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}

	stdout, err := os.Create(p.outFile)
	if err != nil {
		return nil, err
	}
	defer func() { _ = stdout.Close() }()
	stderr, err := os.Create(p.logFile)
	if err != nil {
		return nil, err
	}
	defer func() { _ = stderr.Close() }()
	p.cmd.Stdout, p.cmd.Stderr = stdout, stderr
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = p.cmd.Wait() // the log says why
		close(p.exited)
	}()
	r.onStop(p.kill)
	return p, nil
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// kill ends the process and its children.
func (p *process) kill() {
	if p.running() {
		_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL)
		<-p.exited
	}
}

// interrupt asks a generator or a simulator to report and exit.
func (p *process) interrupt() { _ = p.cmd.Process.Signal(os.Interrupt) }

// awaitReady polls check, but not for a process that has exited.
func (p *process) awaitReady(ctx context.Context, check func() error) error {
	err := await(ctx, func() error {
		if !p.running() {
			return nil
		}
		return check()
	})
	if !p.running() {
		logged, _ := os.ReadFile(p.logFile)
		return fmt.Errorf("it exited: %.500s", logged)
	}
	return err
}

// output waits for p to exit and returns the JSON that it printed.
func output[T any](ctx context.Context, p *process) (value T, err error) {
	select {
	case <-p.exited:
	case <-ctx.Done():
		return value, ctx.Err()
	}
	data, err := os.ReadFile(p.outFile)
	if err == nil {
		err = json.Unmarshal(data, &value)
	}
	if err != nil {
		return value, fmt.Errorf("no report (see %s): %w", p.logFile, err)
	}
	return value, nil
}

// usage is what some processes had used at one moment.
type usage struct {
	at       time.Time
	cpu      time.Duration
	resident float64 // bytes
}

// coreShare returns the percentage of a core used since an earlier moment.
func (u usage) coreShare(earlier usage) float64 {
	return 100 * float64(u.cpu-earlier.cpu) / float64(u.at.Sub(earlier.at))
}

// measure sums the usage of the processes and of their children.
func measure(processes ...*process) (usage, error) {
	groups := map[int]bool{}
	for _, p := range processes {
		if !p.running() {
			return usage{}, fmt.Errorf("a measured process exited: see %s", p.logFile)
		}
		groups[p.cmd.Process.Pid] = true
	}
	all, err := procfs.AllProcs()
	if err != nil {
		return usage{}, err
	}
	var u usage
	for _, proc := range all {
		if group, err := syscall.Getpgid(proc.PID); err != nil || !groups[group] {
			continue
		}
		status, err := proc.NewStatus()
		if err != nil {
			return usage{}, err
		}
		u.resident += float64(status.VmRSS)
		threads, err := procfs.AllThreads(proc.PID)
		if err != nil {
			return usage{}, err
		}
		for _, thread := range threads {
			stat, err := thread.Schedstat()
			if err != nil {
				return usage{}, err
			}
			u.cpu += time.Duration(stat.RunningNanoseconds)
		}
	}
	u.at = time.Now()
	return u, nil
}

// measureOver returns the usage before and after a wait.
func measureOver(ctx context.Context, d time.Duration, processes ...*process) (before, after usage, err error) {
	if before, err = measure(processes...); err != nil {
		return before, after, err
	}
	if err = sleep(ctx, d); err != nil {
		return before, after, err
	}
	after, err = measure(processes...)
	return before, after, err
}
