package operators

import (
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
)

// This is here for the browser.
func TestChromiumOpensAWebSocketWithItsTokenAsAProtocol(t *testing.T) {
	s := rig.NewServer(t, "testdata/policy.yaml")
	s.Start()
	b := newBrowser(t)
	for _, g := range s.Front(rig.BothGateways()...) {
		b.do(chromedp.Navigate(g.URL("/site/")))
		open := func(token, protocols, want string) {
			t.Helper()
			b.eval(`(token => {
				const socket = window.socket = new WebSocket("ws://" + location.host + "/socket", `+protocols+`);
				socket.onopen = () => socket.send("echo");
				socket.onmessage = socket.onclose = (event) => { if (socket === window.socket) document.title = event.data ?? "closed"; };
				document.title = "";
			})(%s)`, token)
			b.await(g.Name+" to say "+want, func() bool { return b.eval("document.title") == want })
		}
		for _, protocols := range []string{`["bearer", token]`, `["chat", "bearer." + token]`} {
			token := lab.Mint(nil)
			open(token, protocols, "echo")
			if s.Revoke(operator.ByToken(token)); g.Kind.Follows {
				b.await("the socket to close", func() bool { return b.eval("document.title") == "closed" })
			}
			open(token, protocols, "closed")
		}
	}
}
