package proof

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/shared/throttle"
)

const mailTimeout = 30 * time.Second

// listMail returns the ids of the mails that the steps' addresses have so far.
func (r *run) listMail(ctx context.Context, all steps, with values) (ids []string, err error) {
	for _, s := range all {
		if s.mail != "" && r.mailbox != "" {
			found, err := r.mailTo(ctx, s.mail.fill(with, asItIs))
			if err != nil {
				return nil, err
			}
			ids = append(ids, found...)
		}
	}
	return ids, nil
}

// awaitMail takes a step's values from a mail that is not among the old ones.
func (r *run) awaitMail(ctx context.Context, s *step, with values, old []string) error {
	address := s.mail.fill(with, asItIs)
	if r.mailbox == "" {
		line, err := r.ask(ctx, fmt.Sprintf("The application has sent a mail to %q. Paste its link here: ", address))
		if err != nil {
			return fmt.Errorf("%w; paste the mail's link there, or give --mailbox, or leave the event out with --skip", err)
		}
		return r.take(s, &reply{body: []byte(line)}, with)
	}

	failure := fmt.Errorf("none has come for %q within %s", address, mailTimeout)
	for end := time.Now().Add(mailTimeout); time.Now().Before(end); throttle.Sleep(ctx, pollEvery) {
		ids, err := r.mailTo(ctx, address)
		if err != nil {
			return err
		}
		for _, id := range slices.DeleteFunc(ids, func(id string) bool { return slices.Contains(old, id) }) {
			var mail struct{ Text, HTML string }
			if err := r.askMailbox(ctx, "/api/v1/message/"+url.PathEscape(id), &mail); err != nil {
				return err
			}
			if failure = r.take(s, &reply{body: []byte(mail.Text + "\n" + mail.HTML)}, with); failure == nil {
				return nil
			}
			old = append(old, id)
		}
	}
	return failure
}

// mailTo returns only mails to that very address. A link in any other would reset someone else's password.
func (r *run) mailTo(ctx context.Context, address string) (ids []string, err error) {
	type recipient struct{ Address string }
	var found struct {
		Messages []struct {
			ID string
			To []recipient
		}
	}
	err = r.askMailbox(ctx, "/api/v1/search?"+url.Values{"query": {`to:"` + address + `"`}}.Encode(), &found)
	for _, mail := range found.Messages {
		if slices.ContainsFunc(mail.To, func(to recipient) bool { return strings.EqualFold(to.Address, address) }) {
			ids = append(ids, mail.ID)
		}
	}
	return ids, err
}

func (r *run) askMailbox(ctx context.Context, path string, answer any) error {
	got, err := r.send(ctx, request{method: http.MethodGet, url: r.mailbox + path, header: http.Header{}})
	if errors.Is(err, errInterrupted) {
		return err
	} else if err != nil {
		return fmt.Errorf("the mailbox: %w", err)
	}
	if !got.isSuccess() || json.Unmarshal(got.body, answer) != nil {
		return fmt.Errorf("the mailbox answers %d, and not as Mailpit's API does", got.status)
	}
	return nil
}
