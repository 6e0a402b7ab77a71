package harness

// CallUntilFailing places short calls, which must all be carried, until the named
// fleet is found to fail its own.
func (p *Process) CallUntilFailing(fleet string) {
	p.T.Helper()
	Wait(p.T, fleet+" is failing", func() bool {
		HangUpWhole(p.T, p.Calls(2)...)
		return p.Metric(`callgate_fleet_failing{fleet="`+fleet+`"}`) == 1
	})
}
