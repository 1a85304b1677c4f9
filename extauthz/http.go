package extauthz

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/shared/check"
)

const checkPath = "/check"

// HTTPHandler returns the HTTP check. Serve it without a ServeMux, which would clean the
// path that is to be judged.
//
// The gateway's configuration, never the client, decides where the request is read from:
//
//	/check/PATH  Envoy, which appends the original path. No header can change it.
//	/check       Traefik ForwardAuth, nginx and ingress-nginx, which describe the request in headers.
//	/PATH        The request itself, for a route with an action. These gateways take any
//	             2xx from a check for an admission, so they must send such requests here.
func HTTPHandler(checker *check.Checker) http.Handler {
	return &httpCheck{checker: checker}
}

type httpCheck struct {
	checker *check.Checker
}

func (h *httpCheck) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	target, isCheck := strings.CutPrefix(r.RequestURI, checkPath)
	switch {
	case isCheck && strings.HasPrefix(target, "/"):
		h.serveEnvoy(w, r, target)
	case isCheck && (target == "" || target[0] == '?'):
		h.serveForwarded(w, r)
	default:
		h.serveAction(w, r)
	}
}

func (h *httpCheck) serveAction(w http.ResponseWriter, r *http.Request) {
	request := newRequest(r.Method, r.Host, r.RequestURI, r.Header)
	request.Peer = peerOf(r)
	verdict := h.checker.Check(request, time.Now())
	switch {
	case verdict.Answers && verdict.Unfinished:
		h.checker.Finish(request, r.Body, time.Now()).Reply().Send(w)
	case verdict.Answers:
		verdict.Reply().Send(w)
	default:
		http.Error(w, "No action has this method and path. The check is at "+checkPath+".", http.StatusNotFound)
	}
}

// peerOf returns the address that connected to the gateway, which must have put it last in X-Forwarded-For.
func peerOf(r *http.Request) string {
	chain := strings.Join(r.Header["X-Forwarded-For"], ",")
	return strings.TrimSpace(chain[strings.LastIndex(chain, ",")+1:])
}

// judge carries out no action whose answer the gateway could not relay.
func (h *httpCheck) judge(request *check.Request, r *http.Request) *check.Verdict {
	request.Peer = peerOf(r)
	verdict := h.checker.Check(request, time.Now())
	if verdict.Answers {
		return h.checker.Refuse(request, check.BadCheck)
	}
	if verdict.Unfinished {
		body := wholeBody(r.Header, r.Body, r.ContentLength != 0)
		request.Header.Del("Content-Length") // It is that of the gateway's own request.
		return h.checker.Finish(request, body, time.Now())
	}
	return verdict
}

func (h *httpCheck) serveEnvoy(w http.ResponseWriter, r *http.Request, target string) {
	request := newRequest(r.Method, r.Host, target, r.Header)
	verdict := h.judge(request, r)
	if !verdict.Allow {
		reject(w, verdict)
		return
	}
	if leavesForgery(forged(r.Header, verdict), r.Header.Get("X-Rescind-Replaces")) {
		reject(w, h.checker.Refuse(request, check.ForbiddenHeader))
		return
	}
	if len(verdict.Remove) > 0 {
		w.Header().Set("X-Envoy-Auth-Headers-To-Remove", strings.ToLower(strings.Join(verdict.Remove, ",")))
	}
	admit(w, verdict)
}

func (h *httpCheck) serveForwarded(w http.ResponseWriter, r *http.Request) {
	request, ok := described(r)
	if !ok {
		reject(w, &check.Verdict{Reason: check.BadCheck})
		return
	}
	verdict := h.judge(request, r)
	switch {
	case !verdict.Allow:
		reject(w, verdict)
	case leavesForgery(append(forged(r.Header, verdict), verdict.Remove...), r.URL.Query().Get("replaces")):
		reject(w, h.checker.Refuse(request, check.ForbiddenHeader))
	default:
		admit(w, verdict)
	}
}

// described reads the request from the headers that the gateway overwrites. Each gateway passes
// the others' on from the client, so unless the check's address names the gateway, a request with
// two descriptions is refused. Only ingress-nginx may send two, and then of one path.
func described(r *http.Request) (*check.Request, bool) {
	only := func(name string) string {
		if values := r.Header.Values(name); len(values) == 1 {
			return values[0]
		}
		return ""
	}
	_, fromTraefik := r.Header["X-Forwarded-Uri"]
	_, fromNginx := r.Header["X-Original-Uri"]
	// Other proxies send a bare path under this name, and that is no description.
	whole := wholeURL.FindStringSubmatch(only("X-Original-Url"))

	isIngress := r.URL.Query().Get("from") == "ingress-nginx"

	var request *check.Request
	switch {
	case whole != nil && (isIngress || (!fromTraefik && !fromNginx)):
		request = newRequest(only("X-Original-Method"), whole[1], whole[2], r.Header)
	case fromTraefik == fromNginx || isIngress:
		return nil, false
	case fromNginx:
		request = newRequest(only("X-Original-Method"), r.Host, only("X-Original-Uri"), r.Header)
	default:
		request = newRequest(only("X-Forwarded-Method"), only("X-Forwarded-Host"), only("X-Forwarded-Uri"), r.Header)
	}
	agrees := whole == nil || whole[2] == request.Path || strings.HasPrefix(whole[2], request.Path+"?")
	return request, agrees && request.Method != "" && request.Path != ""
}

// wholeURL is how ingress-nginx describes a request. It is not parsed, so that the path stays as it was sent.
var wholeURL = regexp.MustCompile(`^https?://([^/]*)(/.*)$`)

// forged names the headers that the verdict sets, and that the client sent too.
func forged(header http.Header, verdict *check.Verdict) []string {
	var names []string
	for _, set := range verdict.Set {
		if header[set.Name] != nil {
			names = append(names, set.Name)
		}
	}
	return names
}

// leavesForgery reports whether any of a client's headers would reach the upstream. These
// gateways replace only the names in their own configuration, which must tell us them: a
// policy can gain a header that the gateway has not heard of.
func leavesForgery(names []string, replaced string) bool {
	return slices.ContainsFunc(names, func(name string) bool {
		return !slices.ContainsFunc(strings.Split(replaced, ","), func(listed string) bool { return strings.EqualFold(strings.TrimSpace(listed), name) })
	})
}

func admit(w http.ResponseWriter, verdict *check.Verdict) {
	for _, header := range slices.Concat(verdict.Set, verdict.Respond) {
		w.Header().Add(header.Name, header.Value)
	}
	w.WriteHeader(http.StatusOK)
}

// reject repeats the reason in a header, because nginx drops the body.
func reject(w http.ResponseWriter, verdict *check.Verdict) {
	w.Header().Set("X-Rescind-Reason", string(verdict.Reason))
	reply := verdict.Reply()
	// These gateways would take a 2xx for an admission. It is for a gRPC client, or a logout that is not to be forwarded.
	if reply.Status < http.StatusMultipleChoices {
		reply.Status = cmp.Or(reply.Refusal, http.StatusUnauthorized)
	}
	reply.Send(w)
}
