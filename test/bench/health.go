package main

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A view is what a proxy thinks of its fleets.
type view struct {
	up        map[string]bool
	ejections float64 // since it started
}

// awaitUp waits until p holds every fleet from the given index on to be up, or
// to be down. nginx has no view, and tries them all.
func (r *rig) awaitUp(ctx context.Context, p *proxy, from int, want bool) error {
	if p.kind == nginx {
		return nil
	}
	return p.awaitReady(ctx, func() error {
		v, err := r.viewOf(ctx, p)
		if err != nil {
			return err
		}
		for i := from; i < len(p.Fleets); i++ {
			if v.up[fleetName(i)] != want {
				return fmt.Errorf("%s: up is still %t for %s", p.kind, !want, fleetName(i))
			}
		}
		return nil
	})
}

func (r *rig) viewOf(ctx context.Context, p *proxy) (view, error) {
	if p.kind == haproxy {
		return haproxyView(p.Admin)
	}
	v := view{up: map[string]bool{}}
	body, err := r.get(ctx, "http://"+p.Admin+"/api/v1/fleets")
	if err != nil {
		return v, err
	}
	var fleets []struct{ Name, Health string }
	if err := json.Unmarshal(body, &fleets); err != nil {
		return v, fmt.Errorf("/api/v1/fleets: %w", err)
	}
	for _, f := range fleets {
		v.up[f.Name] = f.Health == "up"
	}
	v.ejections, err = r.metric(ctx, p, "callgate_fleet_ejections_total")
	return v, err
}

func (r *rig) metric(ctx context.Context, p *proxy, name string) (float64, error) {
	metrics, err := r.get(ctx, "http://"+p.Admin+"/metrics")
	if err != nil {
		return 0, err
	}
	return sumMetric(string(metrics), name)
}

// sumMetric adds up a metric's series. One that is absent is an error, not zero.
func sumMetric(metrics, name string) (float64, error) {
	sum, found := 0.0, false
	for line := range strings.Lines(metrics) {
		if !strings.HasPrefix(line, name+"{") && !strings.HasPrefix(line, name+" ") {
			continue
		}
		fields := strings.Fields(line)
		value, err := strconv.ParseFloat(fields[len(fields)-1], 64)
		if err != nil {
			return 0, fmt.Errorf("%s: %w", name, err)
		}
		sum, found = sum+value, true
	}
	if !found {
		return 0, fmt.Errorf("/metrics has no %s", name)
	}
	return sum, nil
}

func haproxyView(socket string) (view, error) {
	v := view{up: map[string]bool{}}
	conn, err := net.Dial("unix", socket)
	if err != nil {
		return v, err
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	const serversOnly = "show stat -1 4 -1\n"
	if _, err := io.WriteString(conn, serversOnly); err != nil {
		return v, err
	}
	rows, err := csv.NewReader(conn).ReadAll()
	if err != nil || len(rows) == 0 {
		return v, errors.Join(errors.New("HAProxy's socket gave no table"), err)
	}
	name, status, downs := slices.Index(rows[0], "svname"), slices.Index(rows[0], "status"), slices.Index(rows[0], "chkdown")
	if min(name, status, downs) < 0 {
		return v, fmt.Errorf("HAProxy's socket answered %q", rows[0])
	}
	for _, row := range rows[1:] {
		n, err := strconv.Atoi(row[downs])
		if err != nil {
			return v, fmt.Errorf("HAProxy's chkdown: %w", err)
		}
		v.up[row[name]] = strings.HasPrefix(row[status], "UP")
		v.ejections += float64(n)
	}
	return v, nil
}
