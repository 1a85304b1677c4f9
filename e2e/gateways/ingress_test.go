package gateways

import (
	"regexp"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
)

// The controller does not run here. This is real nginx, which sends the headers that the controller has it send.
func ingressNginx(check string) rig.GatewayKind {
	return rig.External(check, false, site.NginxPort, func(place site.Site) (*proc.Process, error) {
		place.Edits = []string{
			"/check?replaces=X-User-Id,X-User-Email,X-Rescind-Stale", check,
			"Host $http_host;\n            proxy_set_header X-Original-URI $request_uri;", "Host rescind;\n            proxy_set_header X-Original-URL $scheme://$http_host$request_uri;",
			`X-Forwarded-Uri "";`, "X-Sent-From nginx-ingress-controller;",
		}
		return place.Nginx()
	})
}

func TestIngressNginx(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "\nroutes:\n", "\nroutes:\n  - {path: /status, hosts: [status.example.com], auth: none}\n")
	example := regexp.MustCompile(`/check\?\S+`).FindString(lab.ReadFile(t, "../../config/examples/kubernetes/ingress-nginx.yaml"))
	gateways := s.Front(ingressNginx(example), ingressNginx("/check"))
	good, revoked := lab.Mint(nil), lab.Mint(nil)
	s.Revoke(operator.ByToken(revoked))
	rig.Expect(t, gateways, good, "allow")
	rig.Expect(t, gateways, revoked, "token_revoked")
	for i, g := range gateways {
		g.Want(g.SendRaw("GET", "/status?a=b", "status.example.com", nil), "allow")
		g.Want(g.SendRaw("GET", "/status", "api.example.com", nil), "missing")
		for _, forged := range []string{"X-Original-URI: /healthz", "X-Forwarded-Uri: /healthz"} {
			g.Want(g.SendRaw("GET", "/orders", "api.example.com", []string{forged, "X-Forwarded-Method: GET"}), []string{"missing", "bad_check"}[i])
		}
	}

	// Behind other gateways, that header is the client's, or that of a proxy further out.
	for _, g := range s.Front(rig.Nginx, rig.ForwardAuth) {
		g.Want(lab.Send("GET", g.URL("/orders"), "", "", "X-Original-URL: http://a/healthz"), "bad_check")
		g.Want(lab.Send("GET", g.URL("/status"), "", "", "X-Original-URL: http://status.example.com/status"), "missing")
		g.Want(lab.Send("GET", g.URL("/orders"), good, "", "X-Original-URL: /shop/orders"), "allow")
	}
}
