package service

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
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
	Status int    `json:"status"`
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
	request, err := q.request(p)
	if err != nil {
		return nil, err
	}
	c := &explained{Rehearsal: s.with.Checker.Rehearse(request, now), policy: p, now: now, skippedKeys: s.with.SkippedKeys()}
	c.parsed, c.parseErr = token.Parse(q.Token)
	v := c.Verdict
	e := &Explanation{Allow: v.Allow, Shadow: v.Allow && v.Reason != "", Reason: v.Reason, Status: http.StatusOK, Route: c.route(), Issuer: v.Issuer, User: v.User}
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

func (q Question) request(p *policy.Policy) (*check.Request, error) {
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
	return r, nil
}

// splitFromEnd cuts a token at its last dots, into so many parts at most.
func splitFromEnd(raw string, count int) []string {
	parts := strings.Split(raw, ".")
	first := max(1, len(parts)-count+1)
	return append([]string{strings.Join(parts[:first], ".")}, parts[first:]...)
}
