package remote

import (
	"cmp"
	"context"
	"encoding/csv"
	"fmt"
	"log/slog"
	"net/url"
	"strconv"
	"strings"
	"time"

	"callgate/internal/call/history"
	"callgate/internal/call/live"
	"callgate/internal/printable"
)

// Why explains one call.
func (c *Console) Why(ctx context.Context, id string) error {
	e, err := c.Client.Why(ctx, id)
	if err != nil {
		return err
	}
	for _, line := range e.Lines() {
		c.Linef("%s", line)
	}
	c.Linef("")
	names := "Call " + e.Call.ID
	if e.Call.CarrierCallID != "" {
		names += " (the carrier's " + e.Call.CarrierCallID + ")"
	}
	c.Linef("%s, on %s.", names, e.Call.Started.Local().Format("2006-01-02 MST"))
	if len(e.Others) > 0 {
		c.Linef("Other calls with this id: %s.", strings.Join(e.Others, ", "))
	}
	return Data(c.Printer, e)
}

// HangUp ends the live calls that have id as their own or as the carrier's.
func (c *Console) HangUp(ctx context.Context, id string) error {
	calls, err := c.Client.Calls(ctx)
	if err != nil {
		return err
	}
	if calls = live.Find(calls, id); len(calls) == 0 {
		if e, err := c.Client.Why(ctx, id); err == nil && e.Live {
			return e.Call.OnAnotherIngress()
		}
		return fmt.Errorf("no live call has the id %s: `callgate calls` lists them, and `callgate why` explains one that has ended", printable.Excerpt(id))
	}
	for _, call := range calls {
		if err := c.Client.HangUp(ctx, call.ID); err != nil {
			return err
		}
		where := call.Fleet
		if call.OnHold() {
			where = "hold"
		}
		c.Linef("Hung up call %s on %s", call.ID, where)
	}
	return Data(c.Printer, calls)
}

// History shows up to limit of the calls that filters select, as a table or as CSV.
func (c *Console) History(ctx context.Context, filters url.Values, limit int, asCSV bool) error {
	all := history.Page{Calls: []history.Record{}}
	for {
		filters.Set("limit", strconv.Itoa(min(limit-len(all.Calls), history.MaxLimit)))
		page, err := c.Client.History(ctx, filters)
		if err != nil {
			return err
		}
		all.Calls, all.Next = append(all.Calls, page.Calls...), page.Next
		if page.Next == nil || len(page.Calls) == 0 || len(all.Calls) >= limit {
			break
		}
		filters.Set("cursor", page.Next.String())
	}
	if asCSV {
		return csv.NewWriter(c.Out).WriteAll(historyCSV(all.Calls))
	}
	c.Table(historyTable(all.Calls))
	if len(all.Calls) == 0 {
		c.nameUnknownValues(ctx, filters)
	}
	if all.Next != nil {
		c.Linef("There are more: raise --limit, or add --cursor %s", all.Next)
	}
	return Data(c.Printer, all)
}

// AnyRecordHas reports whether a filter's value selects a call by itself.
func (c *Console) AnyRecordHas(ctx context.Context, filter, value string) (bool, error) {
	page, err := c.Client.History(ctx, url.Values{filter: {value}, "limit": {"1"}})
	return len(page.Calls) > 0, err
}

// nameUnknownValues tells a mistyped filter from a quiet hour.
func (c *Console) nameUnknownValues(ctx context.Context, filters url.Values) {
	for _, filter := range []struct{ name, advice string }{
		{"id", "callgate why also finds live calls, and takes the carrier's id"},
		{"carrier_call_id", "callgate why also finds live calls, and takes Callgate's own id"},
		{"bot", "callgate history shows each call's"},
		{"carrier", "it is the name of a line in the carriers file"},
		{"pool", "callgate status lists the names"},
	} {
		if value := filters.Get(filter.name); value != "" {
			if recorded, err := c.AnyRecordHas(ctx, filter.name, value); err == nil && !recorded {
				c.Linef("No record has the %s %s: %s.", filter.name, printable.Excerpt(value), filter.advice)
			}
		}
	}
}

func historyTable(records []history.Record) [][]string {
	rows := [][]string{{"STARTED", "ID", "FLEET", "LENGTH", "BOT SPOKE", "ENDING", "CARRIER'S ID", "BOT"}}
	for _, r := range records {
		spoke, ending := "-", fmt.Sprintf("%d %s", r.Status, r.Outcome)
		if ms, did := r.SpokeAfterMS(); did {
			spoke = (time.Duration(ms) * time.Millisecond).String()
		}
		if r.Connected() {
			ending = fmt.Sprintf("%s %d", r.EndedBy, r.CloseCode)
		}
		if r.Silent() {
			ending = "silent bot, " + ending
		}
		if r.Failed() {
			ending = "FAILED: " + ending
		}
		rows = append(rows, []string{
			r.Started.Local().Format(time.DateTime), r.ID, cmp.Or(r.Fleet, "-"), wholeSeconds(float64(r.DurationMS) / 1000),
			spoke, ending, cmp.Or(r.CarrierCallID, "-"), cmp.Or(r.Bot, r.Path),
		})
	}
	return rows
}

func historyCSV(records []history.Record) [][]string {
	heading := []string{"started"}
	for _, f := range new(history.Record).Fields() {
		heading = append(heading, f.Name)
	}
	rows := [][]string{heading}
	for _, r := range records {
		row := []string{r.Started.Format("2006-01-02T15:04:05.000Z07:00")}
		for _, f := range r.Fields() {
			cell := ""
			value, empty := f.Value()
			showsZero := value.Kind() == slog.KindInt64 && !f.Optional
			if !empty || showsZero {
				cell = textCell(value.String())
			}
			row = append(row, cell)
		}
		rows = append(rows, row)
	}
	return rows
}

// textCell puts an apostrophe before what a spreadsheet would take for a formula.
func textCell(text string) string {
	text = printable.String(text)
	if strings.IndexAny(strings.TrimSpace(text), "=+-@") == 0 {
		return "'" + text
	}
	return text
}
