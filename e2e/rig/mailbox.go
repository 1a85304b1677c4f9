package rig

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// A Mailbox is a Mailpit, which takes every mail that an application sends.
type Mailbox struct {
	URL string
	// Env tells a counterpart where to send.
	Env string
}

func StartMailbox(t testing.TB) *Mailbox {
	web, smtp, dir := proc.FreePort(), proc.FreePort(), t.TempDir()
	process, err := proc.Command{Path: lab.Must(proc.Tool("mailpit")), Dir: dir, Port: web, Args: []string{
		"--listen", proc.Address(web), "--smtp", proc.Address(smtp), "--database", dir + "/mail.db", "--disable-version-check", "--smtp-disable-rdns",
	}}.Start()
	lab.Check(t, err)
	t.Cleanup(process.Kill)
	return &Mailbox{URL: "http://" + proc.Address(web), Env: fmt.Sprint("SMTP_PORT=", smtp)}
}

// Latest returns the text of the last mail to an address.
func (m *Mailbox) Latest(address string) string {
	return strings.TrimSpace(lab.Send("GET", m.URL+"/view/latest.txt?query="+url.QueryEscape("to:"+address), "", "").Body)
}
