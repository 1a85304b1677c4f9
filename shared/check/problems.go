package check

import (
	"sort"
	"strings"
	"sync"
	"time"
)

// These bound what a gateway's configuration can make it report.
const (
	MaxProblems    = 20
	MaxProblemSize = 300
)

// problems has the time until which each one is listed.
type problems struct {
	mu    sync.Mutex
	until map[string]time.Time
}

// NoteProblem has "rescind gateways" show a fault in the gateway's own configuration for a while. Note it
// again for as long as it lasts. The text must hold no secret.
func (c *Checker) NoteProblem(text string, lasts time.Duration) {
	if len(text) > MaxProblemSize {
		text = strings.ToValidUTF8(text[:MaxProblemSize], "")
	}
	c.problems.mu.Lock()
	defer c.problems.mu.Unlock()
	if _, found := c.problems.until[text]; found || len(c.problems.until) < MaxProblems {
		c.problems.until[text] = c.now().Add(lasts)
	}
}

// Problems returns those that have been noted and are not over, in order.
func (c *Checker) Problems() []string {
	c.problems.mu.Lock()
	defer c.problems.mu.Unlock()
	var texts []string
	for text, until := range c.problems.until {
		if until.After(c.now()) {
			texts = append(texts, text)
		} else {
			delete(c.problems.until, text)
		}
	}
	sort.Strings(texts)
	return texts
}
