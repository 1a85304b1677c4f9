package operators

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// A browser is one tab of a headless Chromium that can reach only loopback.
type browser struct {
	t   testing.TB
	ctx context.Context
}

// newBrowser fails the test for any exception, or breach of the content security policy, in its pages.
func newBrowser(t testing.TB) *browser {
	t.Helper()
	path, err := proc.Tool("chromium")
	lab.Check(t, err)
	// With no folder given, chromedp makes a fresh one for the profile, and removes it.
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(path), chromedp.StartTimeout(2 * time.Minute), chromedp.WindowSize(1280, 900),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-sandbox", os.Getuid() == 0),
	}
	for flag := range strings.FieldsSeq(`headless disable-gpu disable-quic no-first-run disable-background-networking
		disable-component-update disable-sync disable-dev-shm-usage no-proxy-server hide-scrollbars`) {
		options = append(options, chromedp.Flag(flag, true))
	}
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	messages, heard := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(heard)
		for m, err := range messages {
			if err != nil {
				return
			}
			// Chromium logs the refusals of the API and of gateways too, which tests bring about on purpose.
			refusal := m.Source == "network" && !strings.Contains(m.URL, "/console/")
			if !refusal && m.Type != "debug" && m.Type != "info" {
				t.Errorf("the browser logged: %s (%s:%d)", m, m.URL, m.Line+1)
			}
		}
	}()
	t.Cleanup(func() { closeTab(); stop(); <-heard })
	lab.Check(t, chromedp.Do(ctx))
	return &browser{t, ctx}
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, time.Minute)
	defer cancel()
	lab.Check(b.t, chromedp.Do(ctx, steps...))
}

// eval returns an expression's value as text. Each %s in it becomes an argument, as a string literal.
func (b *browser) eval(expression string, args ...any) string {
	b.t.Helper()
	for i := range args {
		args[i] = lab.Must(json.Marshal(args[i]))
	}
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+fmt.Sprintf(expression, args...)+")"))
	lab.Check(b.t, err)
	return value
}

func (b *browser) await(what string, holds func() bool) {
	b.t.Helper()
	if proc.Await(time.Minute, holds) != nil {
		b.t.Fatalf("still waiting for %s. The page says:\n%s", what, b.eval("document.body.innerText"))
	}
}

// matching is an expression for the visible elements of a selector whose text has all of some texts.
const matching = `[...document.querySelectorAll(%s)].filter(e => e.checkVisibility() && (%s ?? []).every(text => e.innerText.includes(text)))`

func (b *browser) shows(selector string, texts ...string) bool {
	b.t.Helper()
	return b.eval(matching+".length", selector, texts) != "0"
}

// see waits for an element with all of the texts.
func (b *browser) see(selector string, texts ...string) {
	b.t.Helper()
	b.await(fmt.Sprintf("%s with %q", selector, texts), func() bool { return b.shows(selector, texts...) })
}

// click presses the mouse on the first such element, so one that is covered is not clicked.
func (b *browser) click(selector string, texts ...string) {
	b.t.Helper()
	var x, y float64
	b.await(fmt.Sprintf("%s with %q", selector, texts), func() bool {
		middle := b.eval(matching+`.slice(0, 1).map(e => {
			e.scrollIntoView({block: "center"});
			const box = e.getClientRects()[0];
			return (box.x + box.width / 2) + " " + (box.y + box.height / 2);
		})`, selector, texts)
		_, err := fmt.Sscan(middle, &x, &y)
		return err == nil
	})
	b.do(chromedp.MouseClickXY(x, y))
}

func (b *browser) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// enter replaces what a field holds.
func (b *browser) enter(name, text string) {
	b.t.Helper()
	b.see("#" + name)
	b.eval(`(e => { e.focus(); e.value = %s })(document.getElementById(%s))`, text, name)
}

// tabTo presses Tab until the focus is on an element of the selector.
func (b *browser) tabTo(selector string) {
	b.t.Helper()
	b.see(selector)
	for range 50 {
		if b.eval("document.activeElement.matches(%s)", selector) == "true" {
			return
		}
		b.press(kb.Tab)
	}
	b.t.Fatalf("Tab does not reach %s", selector)
}
