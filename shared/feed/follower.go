package feed

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/throttle"
	"github.com/rescind/rescind/shared/token"
)

const (
	// retryPause is short, so that a restarted server gets this gateway's confirmation in time.
	retryPause = 200 * time.Millisecond
	// steadyAfter keeps the log quiet while a balancer sends every other poll to a server that is starting.
	steadyAfter = time.Second
	// pageTimeout allows for a full page on a slow link.
	pageTimeout = 10 * time.Second
	// endingTime is how long before its lease a gateway turns stale, so that its streams have ended by then.
	endingTime = 100 * time.Millisecond
)

// ownPort differs with each connection, and would make one problem look like many.
var ownPort = regexp.MustCompile(`:\d+->`)

// Config says whom a Follower follows, and as what. All fields but Verify are required.
type Config struct {
	// Servers are base URLs without a slash at the end. They are tried in turn.
	Servers   []string
	Key       func() (string, error)
	Transport http.RoundTripper
	Name      string
	Type      string
	// Report is told when a problem begins, and gets nil when the feed works again.
	Report func(problem error)
	// Verify replaces token.Verify. Reconfigure does not change it.
	Verify token.Verifier
}

// Follower feeds a Checker from a server.
type Follower struct {
	id        string
	checker   *check.Checker
	refetches *throttle.Throttle
	pings     *throttle.Throttle
	// The keys of silent are the servers whose last ping has timed out.
	silent *sync.Map

	mu      sync.Mutex
	config  Config
	server  string
	cursor  string
	holds   Revision
	leaving bool
	// missed go with every poll, until a server has raised their cut-offs.
	missed []check.Missed
	// fleet has the ids of the servers that it has last heard of.
	fleet []string
	// findings wait for a server that has its list. Only Run's polls use them.
	findings check.Findings
}

// NewFollower returns a follower that does nothing until Run is called.
func NewFollower(config Config) *Follower {
	id := make([]byte, 8)
	_, _ = rand.Read(id) // It never fails.
	f := &Follower{
		config:    config,
		id:        hex.EncodeToString(id),
		refetches: throttle.New(refetchEvery),
		pings:     throttle.New(pingEvery),
		silent:    &sync.Map{},
		server:    config.Servers[0],
	}
	f.checker = check.New(check.Hooks{Verify: config.Verify, Refetch: f.refetch, Act: f.act})
	return f
}

// Checker returns the checker that the follower feeds.
func (f *Follower) Checker() *check.Checker {
	return f.checker
}

// Reconfigure gives the follower other servers, or another key or name. It keeps its list, and goes on serving.
func (f *Follower) Reconfigure(config Config) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.config = config
	f.server = config.Servers[0]
}

func (f *Follower) settings() Config {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.config
}

// Run follows the servers until the context ends, and then says goodbye. From then on
// the checker admits no token.
func (f *Follower) Run(ctx context.Context) {
	var loops sync.WaitGroup
	loops.Add(5)
	go f.keep(ctx, f.checker.KeepEndingStale, &loops)
	go f.keep(ctx, f.checker.KeepSwept, &loops)
	go f.keep(ctx, f.checker.KeepLearning, &loops)
	go f.keep(ctx, f.checker.KeepReporting, &loops)
	go f.keep(ctx, f.checker.KeepRetrying, &loops)

	problems := map[string]string{} // By server, so that each is reported once.
	var failedAt time.Time
	for turn := 0; ctx.Err() == nil; {
		config := f.settings()
		server := config.Servers[turn%len(config.Servers)]
		err := catchPanic(func() error { return f.poll(ctx, server) })
		if err == nil && len(problems) > 0 && time.Since(failedAt) > steadyAfter {
			problems = map[string]string{}
			config.Report(nil)
		}
		if err == nil || ctx.Err() != nil {
			continue
		}
		failedAt = time.Now()
		if problem := ownPort.ReplaceAllString(err.Error(), ""); problems[server] != problem {
			problems[server] = problem
			config.Report(fmt.Errorf("following %s: %w", server, err))
		}
		turn++
		if turn%len(config.Servers) == 0 {
			throttle.Sleep(ctx, retryPause)
		}
	}
	f.checker.Retire()
	f.announce(true)
	loops.Wait()
	if owed := f.checker.Owed(); owed > 0 {
		f.settings().Report(fmt.Errorf("stopping with %d logouts or other revocations that no server has stored", owed))
	}
}

// Leave tells the server that this gateway is shutting down, so that writes do not go on
// waiting for it. Until it does stop, it follows the feed and serves as before.
func (f *Follower) Leave() {
	f.mu.Lock()
	f.leaving = true
	if until, loaded := f.checker.FreshUntil(); loaded {
		f.checker.SetFreshUntil(earlier(until, time.Now().Add(LeavingLease-endingTime)))
	}
	f.mu.Unlock()
	f.announce(false)
}

func (f *Follower) announce(gone bool) {
	f.mu.Lock()
	message := f.nextPollLocked()
	f.mu.Unlock()
	message.Gone = gone
	// If this is lost, the servers forget the gateway after stale.after.
	f.call(time.Second, time.Second, PollPath, message, &Batch{})
}

func (f *Follower) nextPollLocked() *Poll {
	message := &Poll{
		Format: Format, Gateway: f.id, Name: f.config.Name, Type: f.config.Type, Level: policy.Level,
		Cursor: f.cursor, Holds: f.holds, Pages: true, Fresh: f.isFresh(), Leaving: f.leaving,
		Counts: f.checker.TakeCounts(), Behind: f.checker.Behind(time.Now()), Problems: strings.Join(f.checker.Problems(), "\n"),
	}
	f.missed = append(f.missed, f.checker.TakeMissed()...)
	if missed := f.missed; len(missed) > 0 {
		message.Missed = &missed
	}
	if p := f.checker.Policy(); p != nil {
		message.PolicyVersion = p.Version
	}
	return message
}

// poll makes one exchange. An error means that the next server should be tried.
func (f *Follower) poll(ctx context.Context, server string) error {
	f.mu.Lock()
	f.server = server
	message := f.nextPollLocked()
	f.mu.Unlock()
	message.Findings = f.pendingFindings()

	timeout := pageTimeout
	if _, loaded := f.checker.FreshUntil(); loaded {
		// Three missed heartbeats mean a dead server, not a slow one.
		timeout = time.Second + 3*Heartbeat(f.checker.Policy().StaleAfter)
	}
	sent := time.Now()
	batch, err := f.fetchBatch(ctx, timeout, server+PollPath, message)
	if err != nil {
		f.checker.ReturnCounts(message.Counts)
		return err
	}
	entries, err := unpackEntries(batch.Entries)
	if err == nil && batch.Snapshot != nil {
		err = f.checker.Load(batch.Snapshot)
	}
	if err != nil {
		return err
	}
	f.checker.Merge(entries, batch.Claims)

	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.adoptLocked(batch); err != nil {
		return err
	}
	if batch.Cursor == "" || f.checker.Policy() == nil {
		return errors.New("the server has not loaded its list yet")
	}
	f.cursor = batch.Cursor
	f.fleet = fleetOf(batch)
	if message.Missed != nil && !batch.NotRaised {
		f.missed = f.missed[len(*message.Missed):]
	}
	f.findings = check.Findings{}
	if batch.Complete || f.isFresh() {
		f.renewLocked(sent, batch.FreshFor)
	}
	// A server of the first release does not say that it is out of touch.
	if batch.OutOfTouch || (batch.Revision.At == 0 && batch.Complete && batch.FreshFor < f.checker.Policy().StaleAfter/2) {
		return errors.New("the server has lost its store")
	}
	return nil
}

// pendingFindings takes no more while some are waiting, since the checker bounds those that it keeps.
func (f *Follower) pendingFindings() *check.Findings {
	if len(f.findings.Hits) == 0 {
		f.findings = f.checker.TakeFindings()
	}
	if len(f.findings.Hits)+len(f.findings.Ahead)+len(f.findings.Traits) == 0 {
		return nil
	}
	return &f.findings
}

func (f *Follower) isFresh() bool {
	until, loaded := f.checker.FreshUntil()
	return loaded && time.Now().Before(until)
}

func (f *Follower) renewLocked(sent time.Time, freshFor time.Duration) {
	until := sent.Add(freshFor)
	if f.leaving {
		until = earlier(until, sent.Add(LeavingLease))
	}
	until = until.Add(-endingTime)
	if held, loaded := f.checker.FreshUntil(); !loaded || until.After(held) {
		f.checker.SetFreshUntil(until)
	}
}

// adoptLocked applies the batch's policy, unless a key refetch has brought a later one.
func (f *Follower) adoptLocked(batch *Batch) error {
	// One revision has another digest once the key has other limits.
	isKnown := batch.Revision.Number < f.holds.Number || (batch.Revision.Number == f.holds.Number && batch.Revision.Digest == f.holds.Digest)
	if batch.Policy == nil || (batch.Revision.Server == f.holds.Server && isKnown) {
		return nil
	}
	keepKnownKeys(batch.Policy, f.checker.Policy())
	if err := f.checker.SetPolicy(batch.Policy); err != nil {
		return err
	}
	f.holds = batch.Revision
	return nil
}

// keepKnownKeys covers for a server that has none of an issuer's published keys. Those in the
// policy file are the server's to give, and one that has been taken out stays out.
func keepKnownKeys(next, old *policy.Policy) {
	if old == nil {
		return
	}
	for i := range next.Issuers {
		issuer := &next.Issuers[i]
		known := old.Issuer(issuer.Name)
		if issuer.KeysPending && known != nil && known.KeySource == issuer.KeySource {
			issuer.Keys = append(issuer.Keys, known.Keys[known.OwnKeys:]...)
			issuer.EndSessionURL = known.EndSessionURL
		}
	}
}

func (f *Follower) keep(ctx context.Context, loop func(context.Context), done *sync.WaitGroup) {
	for ctx.Err() == nil {
		if err := catchPanic(func() error { loop(ctx); return nil }); err != nil {
			f.settings().Report(err)
			throttle.Sleep(ctx, steadyAfter)
		}
	}
	done.Done()
}

// catchPanic turns a panic into an error, because a follower is a guest in someone's proxy.
func catchPanic(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("internal error: %v", cause)
		}
	}()
	return work()
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
