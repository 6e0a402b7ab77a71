package main

import (
	"context"
	"fmt"
	"log"
	"math"
	"slices"
	"strconv"
	"strings"
)

// A figure is one measurement. Its name gives the unit.
type figure struct {
	name  string
	value float64
}

func (f figure) String() string { return f.name + ": " + format(f.value) + ";" }

// A table holds every round's figures for each of the things compared.
type table struct {
	caption  string
	columns  []string
	rounds   [][][]figure // by column, then round; every round has the same names
	noRatios bool
}

// compare measures each column once a round, starting one further on each time.
// Whatever a measurement started is stopped before the next.
func (r *rig) compare(ctx context.Context, caption string, columns []string, measure func(column string) ([]figure, error)) (*table, error) {
	if len(columns) == 0 {
		return nil, fmt.Errorf("none of %v can run this scenario", r.proxies)
	}
	t := &table{caption: caption, columns: columns, rounds: make([][][]figure, len(columns))}
	for round := range r.rounds {
		for turn := range columns {
			if ctx.Err() != nil {
				return nil, ctx.Err()
			}
			i := (round + turn) % len(columns)
			figures, err := measure(columns[i])
			r.stopAll()
			if err != nil {
				return nil, fmt.Errorf("%s: %w", columns[i], err)
			}
			log.Printf("  round %d, %s: %v", round+1, columns[i], figures)
			t.rounds[i] = append(t.rounds[i], figures)
		}
	}
	return t, nil
}

func (t *table) values(column, row int) (all []float64) {
	for _, figures := range t.rounds[column] {
		all = append(all, figures[row].value)
	}
	return all
}

func median(values []float64) float64 {
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

// ratios compares one column with another, round by round. It is nil if a divisor is zero.
func (t *table) ratios(row, of, over int) []float64 {
	ratios := t.values(of, row)
	for round, other := range t.values(over, row) {
		if other <= 0 {
			return nil
		}
		ratios[round] /= other
	}
	return ratios
}

// ratiosByName is also nil if the table, the figure or a column is missing.
func (t *table) ratiosByName(name, of, over string) []float64 {
	if t == nil {
		return nil
	}
	row := slices.IndexFunc(t.rounds[0][0], func(f figure) bool { return f.name == name })
	dividend, divisor := slices.Index(t.columns, of), slices.Index(t.columns, over)
	if min(row, dividend, divisor) < 0 {
		return nil
	}
	return t.ratios(row, dividend, divisor)
}

// ratio compares the first column with another.
func (t *table) ratio(column, row int) string {
	if ratios := t.ratios(row, 0, column); ratios != nil {
		return fmt.Sprintf("%.2f", median(ratios))
	}
	return "-"
}

// String gives the medians in Markdown, and the first column's ratio to each other.
func (t *table) String() string {
	var b strings.Builder
	line := func(cells []string) { b.WriteString("| " + strings.Join(cells, " | ") + " |\n") }

	head, others := append([]string{"Measure"}, t.columns...), t.columns[1:]
	if t.noRatios {
		others = nil
	}
	for _, other := range others {
		head = append(head, t.columns[0]+" / "+other)
	}
	b.WriteString(t.caption + "\n\n")
	line(head)
	b.WriteString("|---|" + strings.Repeat("--:|", len(head)-1) + "\n")
	for row, f := range t.rounds[0][0] {
		cells := []string{f.name}
		for column := range t.columns {
			cells = append(cells, format(median(t.values(column, row))))
		}
		for column := 1; column <= len(others); column++ {
			cells = append(cells, t.ratio(column, row))
		}
		line(cells)
	}
	return b.String()
}

// format gives three digits, or all of a whole or a large number.
func format(v float64) string {
	if v == math.Trunc(v) || math.Abs(v) >= 100 {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return fmt.Sprintf("%#.3g", v)
}
