//go:build cgo && linux

package main

import (
	"sync/atomic"
	"time"

	"github.com/rescind/rescind/shared/demands"
)

// problemLasts is counted from a route's last request, since only a request shows which filter a route is for.
const problemLasts = time.Minute

// A route has the demands of one DynamicModuleFilterPerRoute.
type route struct {
	settings *demands.Route
	// last spares most requests the making of checkers.
	last atomic.Pointer[routeCheckers]
}

type routeCheckers struct {
	ofFilter, withDemands *checkers
}

// checkersFor returns a filter's checkers with the route's demands, and tells them of the route's problems.
func (r *route) checkersFor(ofFilter *checkers) *checkers {
	for _, problem := range r.settings.Problems("an Envoy route", ofFilter.checker.Policy()) {
		ofFilter.checker.NoteProblem(problem, problemLasts)
	}
	last := r.last.Load()
	if last == nil || last.ofFilter != ofFilter {
		checker := ofFilter.checker.OnRoute(r.settings.Demands)
		last = &routeCheckers{ofFilter, &checkers{checker, checker.NeverWaiting()}}
		r.last.Store(last)
	}
	return last.withDemands
}
