package service

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// Question is the body of POST /v1/explain: a request, and a token to put where its route looks first.
type Question struct {
	Token   string            `json:"token,omitempty"`
	Method  string            `json:"method,omitempty"`
	Host    string            `json:"host,omitempty"`
	Path    string            `json:"path,omitempty"`
	Headers map[string]string `json:"headers,omitempty"`
}

// Explanation says what a gateway makes of a request now, and why.
type Explanation struct {
	Allow bool `json:"allow"`
	// Shadow is set if only shadow mode admits it.
	Shadow bool         `json:"shadow"`
	Reason check.Reason `json:"reason,omitempty"`
	// Status is that of the rejection, or 200.
	Status int `json:"status"`
	// Team is set if the host is one's.
	Team   string `json:"team,omitempty"`
	Route  string `json:"route"`
	Issuer string `json:"issuer,omitempty"`
	User   string `json:"user,omitempty"`
	// IssuedAt is the time that cut-offs take for the token's, if it is genuine and has one.
	IssuedAt time.Time `json:"issued_at,omitzero"`
	Steps    []Step    `json:"steps"`
	// Record is the one that rejects the token.
	Record *Revocation `json:"record,omitempty"`
}

// Step is one part of the check. Its result is "pass", "fail" or "skip".
type Step struct {
	Step   string `json:"step"`
	Result string `json:"result"`
	Detail string `json:"detail,omitempty"`
}

// Explain has the server's own checker judge a request. It carries out no action.
func (s *Service) Explain(ctx context.Context, q Question) (*Explanation, error) {
	if !s.with.Ready() {
		return nil, ErrNotReady
	}
	return s.explain(q, time.Now(), func(id revocation.Digest) (*record.Record, error) { return s.with.Store.Get(ctx, id) })
}

func (s *Service) explain(q Question, now time.Time, get func(revocation.Digest) (*record.Record, error)) (*Explanation, error) {
	p := s.with.Checker.Policy()
	if readings, err := paste.Token(q.Token); err == nil {
		q.Token = readings[0]
	} else {
		q.Token = strings.TrimPrefix(paste.ID(q.Token), "Bearer ")
	}
	request, err := q.request()
	if err != nil {
		return nil, err
	}
	if request.Host == "" && p.Teams != nil {
		request.Host = s.likelyHost(p, q.Token)
	}
	team := p.TeamOf(request.Host)
	if !s.scope.Serves(team, p) {
		return nil, fmt.Errorf("%w, which have no part in that host", s.forbidden())
	}
	if team == nil || team.Version != "" {
		q.placeToken(request, p.For(team))
	}
	c := &explained{Rehearsal: s.with.Checker.Rehearse(request, now), now: now, skippedKeys: s.with.SkippedKeys(s.scope)}
	// A team sees a shared issuer's verdicts on its hosts anyway. It gets no record of that issuer.
	mayKnow := func(issuer string) bool {
		return s.scope.Has(issuer) || (team != nil && s.scope.HasTeam(team.Name, p) && slices.Contains(team.SharedIssuers, issuer))
	}
	if c.Verdict.Issuer != "" && !mayKnow(c.Verdict.Issuer) {
		return nil, fmt.Errorf("%w, and the token is of another", s.forbidden())
	}
	c.policy = new(*c.Policy)
	c.policy.Issuers = slices.DeleteFunc(slices.Clone(c.Policy.Issuers), func(issuer policy.Issuer) bool { return !mayKnow(issuer.Name) })
	c.lacksPolicy = team != nil && team.Version == ""
	c.parsed, c.parseErr = token.Parse(q.Token)
	v := c.Verdict
	e := &Explanation{Allow: v.Allow, Shadow: v.Allow && v.Reason != "", Reason: v.Reason, Status: http.StatusOK, Team: c.Team, Route: c.route(), Issuer: v.Issuer, User: v.User}
	if c.Identity != nil {
		e.IssuedAt = timeOf(c.Identity.IssuedAt)
	}
	if !v.Allow {
		e.Status = cmp.Or(v.Reply().Refusal, v.Reply().Status)
	}
	if c.Record != nil {
		r, err := get(*c.Record)
		if err != nil {
			return nil, err
		}
		if r.InForce(now.UnixMilli()) != nil {
			e.Record = new(s.view(r, now.UnixMilli()))
		}
	}
	e.Steps = c.steps()
	return e, nil
}

// likelyHost is for a question that names none. It is one of the team whose token that is, or else of a team that the scope serves.
func (s *Service) likelyHost(p *policy.Policy, raw string) string {
	var team *policy.Team
	if id, _, _ := s.identify(raw, s.teams()); id != nil {
		team = p.Team(s.issuerOf(id).Team)
	}
	for i := 0; i < len(p.Teams) && !s.scope.Serves(team, p); i++ {
		team = &p.Teams[i]
	}
	if team == nil {
		return ""
	}
	return strings.Replace(team.Hosts[0], "*", "any-host", 1)
}

func (q Question) request() (*check.Request, error) {
	r := &check.Request{Method: strings.ToUpper(cmp.Or(q.Method, http.MethodGet)), Host: q.Host, Header: http.Header{}}
	target := cmp.Or(q.Path, "/")
	if u, err := url.Parse(target); err == nil && u.Scheme != "" && u.Host != "" {
		r.Host, target = cmp.Or(r.Host, u.Host), u.RequestURI()
	}
	if !strings.HasPrefix(target, "/") {
		return nil, invalid("path must start with /, or be a whole URL")
	}
	r.Path, r.Query, _ = strings.Cut(target, "?")
	for name, value := range q.Headers {
		r.Header.Add(name, value)
	}
	return r, nil
}

// placeToken puts it where the request's route looks first.
func (q Question) placeToken(r *check.Request, p *policy.Policy) {
	place := p.Places[0]
	if rule := policy.NewRouter(p).Match(r.Method, r.Host, r.Path); rule != nil && len(rule.Route.Places) > 0 {
		place = rule.Route.Places[0]
	}
	switch {
	case q.Token == "":
	case place.Header != "":
		r.Header.Add(place.Header, "Bearer "+q.Token)
	case place.Cookie != "":
		names := place.Cookies()
		for i, part := range splitFromEnd(q.Token, len(names)) {
			r.Header.Add("Cookie", names[i]+"="+url.PathEscape(part))
		}
	case place.Segment != 0:
		segments := strings.Split(r.Path, "/")
		segments[place.Segment] = url.PathEscape(q.Token) // The path has matched the route.
		r.Path = strings.Join(segments, "/")
	case place.Query != "":
		r.Query += "&" + place.Query + "=" + url.QueryEscape(q.Token)
	default:
		r.Body = []byte(place.Body + "=" + url.QueryEscape(q.Token))
	}
}

// splitFromEnd cuts a token at its last dots, into so many parts at most.
func splitFromEnd(raw string, count int) []string {
	parts := strings.Split(raw, ".")
	first := max(1, len(parts)-count+1)
	return append([]string{strings.Join(parts[:first], ".")}, parts[first:]...)
}
