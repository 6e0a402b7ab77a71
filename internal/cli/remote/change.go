package remote

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"callgate/balancer"
	"callgate/internal/adminapi"
	"callgate/internal/adminapi/api"
	"callgate/internal/membership/redisstore"
	"callgate/internal/printable"
)

const (
	pollInterval = 200 * time.Millisecond
	redisWait    = 5 * time.Second
)

// Operate has an operation done to a fleet and, with wait, returns only once it has no calls.
func (c *Console) Operate(ctx context.Context, operation adminapi.Operation, name string, wait bool) error {
	f, err := c.Client.Operate(ctx, name, operation.Verb)
	if err != nil {
		return err
	}
	c.Linef("%s %s", name, operation.Result(f))
	if wait {
		if err := c.runDown(ctx, f); err != nil {
			return err
		}
		f.Load = api.Load{}
	}
	return Data(c.Printer, f)
}

// Remove removes a fleet and, with wait, returns only once it has no calls.
func (c *Console) Remove(ctx context.Context, name string, wait bool) error {
	f, err := c.Client.Fleet(ctx, name)
	if err != nil {
		return err
	}
	if err := c.Client.Remove(ctx, name); err != nil {
		return err
	}
	c.Linef("%s is removed: it gets no new calls, and has %d", name, f.Calls)
	if f.TTLSeconds > 0 {
		c.Linef("It registered itself, and returns if it does so again: drain it to keep calls away")
	}
	if wait && f.ViaOtherIngresses > 0 {
		c.Linef("Calls via other ingresses may not be waited for: wait at each, or drain before you remove")
	}
	if wait {
		if err := c.runDown(ctx, f); err != nil {
			return err
		}
		f.Load = api.Load{}
	}
	return Data(c.Printer, f.AsRemoved())
}

// runDown shows a fleet's calls ending. It believes a zero only once that has lasted,
// with Redis in use, as a process takes a moment to hear of other ingresses' calls.
func (c *Console) runDown(ctx context.Context, f api.Fleet) error {
	var (
		shown   api.Load
		zeroFor time.Duration
		heard   = time.Now() // when all ingresses' calls were last known
	)
	for ; ; time.Sleep(pollInterval) {
		status, err := c.Client.Status(ctx)
		if err != nil {
			return err
		}
		if !status.Settled {
			continue
		}
		blind := status.Redis != nil && !status.Redis.Up
		if !blind {
			heard = time.Now()
		}
		lag := pollInterval
		if status.Redis != nil {
			lag = redisstore.CallsLag(len(status.Fleets))
		}
		load, err := callsLeft(status, f)
		switch {
		case err != nil:
			return err
		case load.Calls == 0 && time.Since(heard) > redisWait:
			return fmt.Errorf("%s has no calls here, but Redis is out of use, so it may have some via other ingresses: check each", f.Name)
		case load.Calls == 0 && zeroFor >= lag && !blind:
			c.Linef("%s has no calls", f.Name)
			return nil
		case load.Calls > 0 && load != shown:
			c.Linef("%s", strings.Join(append([]string{f.Name + ": " + printable.Count(load.Calls, "call") + " left"}, elsewhere(load)...), ", "))
		}
		shown, zeroFor = load, zeroFor+pollInterval
		if load.Calls > 0 || blind {
			zeroFor = 0
		}
	}
}

// callsLeft goes by the address, as a reload can renumber fleets.
func callsLeft(status api.Status, f api.Fleet) (api.Load, error) {
	all := status.All()
	i := slices.IndexFunc(all, func(other api.Fleet) bool {
		if f.ID == "" || other.ID == "" { // the first release gives none
			return other.URL == f.URL
		}
		return other.ID == f.ID
	})
	switch {
	case i < 0:
		return api.Load{}, nil
	case all[i].State == string(balancer.Ready):
		return api.Load{}, fmt.Errorf("%s has been put back in service, so its calls will not run down", f.Name)
	default:
		return all[i].Load, nil
	}
}

// Add has a fleet tried and added, and returns once it is up. If ctx ends first,
// or the fleet goes down, it is removed again.
func (c *Console) Add(ctx context.Context, addition api.Addition) error {
	patient := *c.Client
	patient.Timeout += c.probeTime
	added, err := patient.Add(ctx, addition)
	if errors.Is(err, api.ErrNoAnswer) && ctx.Err() != nil {
		return errors.New("interrupted during the checks")
	} else if err != nil {
		return err
	}
	if added.Report == nil {
		c.Linef("%s passed its checks", added.URL)
	} else {
		c.Linef("%s passed its checks, with %s free", added.URL, printable.Count(added.Report.Available, "worker"))
	}
	terms := fmt.Sprint("a cap of ", added.Cap)
	if added.Verify == "none" {
		terms += " and, like the last fleet, no check of its certificate"
	}
	if added.DryRun {
		c.Linef("It would be added as %s, with %s; nothing was changed", added.Name, terms)
		return Data(c.Printer, added)
	}
	if err := c.awaitUp(ctx, added.Name); err != nil {
		if undoErr := c.Client.Remove(context.WithoutCancel(ctx), added.Name); undoErr != nil {
			return fmt.Errorf("%s was added but did not come up (%w), and needs remove-fleet: %w", added.Name, err, undoErr)
		}
		return fmt.Errorf("%s did not come up, and was removed again: %w", added.Name, err)
	}
	c.Linef("%s is up, with %s", added.Name, terms)
	return Data(c.Printer, added)
}

// awaitUp waits for the fleet's first probe as a member. Being full by then is no
// fault: the calls that were waiting may have filled it.
func (c *Console) awaitUp(ctx context.Context, name string) error {
	for giveUp := time.Now().Add(c.probeTime + requestTimeout); time.Now().Before(giveUp); time.Sleep(pollInterval / 4) {
		f, err := c.Client.Fleet(ctx, name)
		switch {
		case ctx.Err() != nil:
			return errors.New("interrupted")
		case err != nil:
			return err
		case f.ProbedAt.IsZero():
		case f.Health == api.Up, f.LastReport != nil && f.LastReport.Available == 0:
			return nil
		default:
			return errors.New(f.Reason)
		}
	}
	return errors.New("no probe of it ended in time")
}
