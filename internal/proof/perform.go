package proof

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
)

// A refusal is a reply that says no. A failure of the network or of a server is none, and proves nothing.
type refusal struct {
	error
	reply *reply
}

// perform runs steps in turn, and adds what they take to the values. It returns the last reply.
func (r *run) perform(ctx context.Context, all steps, with values) (last *reply, err error) {
	oldMail, err := r.listMail(ctx, all, with)
	if err != nil {
		return nil, err
	}
	for _, s := range all {
		maps.Copy(with, r.common)
		// With an empty id, a request for one user could be one for all.
		if i := slices.IndexFunc(s.used, func(name string) bool { return with[name] == "" }); i >= 0 {
			return nil, fmt.Errorf("%s needs ${%s}, and the step that takes it has not been run", s, s.used[i])
		}
		switch {
		case s.mail != "":
			err = r.awaitMail(ctx, s, with, oldMail)
		case s.ask != "":
			_, err = r.ask(ctx, s.ask.fill(with, asItIs)+"\nPress Enter when that is done. ")
		default:
			last, err = r.call(ctx, s, with)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s, err)
		}
	}
	return last, nil
}

func (r *run) call(ctx context.Context, s *step, with values) (*reply, error) {
	got, err := r.send(ctx, s.request(with))
	if errors.Is(err, errInterrupted) {
		return nil, err
	} else if err != nil {
		return nil, errors.New(r.secrets.hide(err.Error()))
	}
	if !slices.Contains(s.statuses, got.status) && (s.statuses != nil || !got.isSuccess()) {
		err := fmt.Errorf("it gets %d%s", got.status, r.secrets.excerpt(got))
		if s.statuses != nil {
			err = fmt.Errorf("%w, and not %v", err, s.statuses)
		}
		if got.status >= 500 || got.status == http.StatusTooManyRequests || got.status == http.StatusRequestTimeout {
			return nil, err
		}
		return nil, &refusal{err, got}
	}
	if slices.Contains(s.used, "new_password") {
		with["password"] = with["new_password"]
	}
	if err := r.take(s, got, with); err != nil {
		return nil, &refusal{fmt.Errorf("it gets %d, but %w", got.status, err), got}
	}
	return got, nil
}

// take changes no value unless it finds them all.
func (r *run) take(s *step, from *reply, into values) error {
	if i := slices.IndexFunc(s.taken, func(t take) bool { return t.find(from) == "" }); i >= 0 {
		return fmt.Errorf("there is no %s", s.taken[i])
	}
	for _, t := range s.taken {
		if into[t.name] = t.find(from); t.name != "id" {
			r.secrets.add(into[t.name])
		}
		if r.setup.takes(t.name) {
			r.common[t.name] = into[t.name]
		}
	}
	return nil
}

// ask returns the operator's next line.
func (r *run) ask(ctx context.Context, prompt string) (string, error) {
	r.Progress("")
	fmt.Fprint(r.Prompts, "\n", prompt)
	if r.answer == nil { // A line that an interrupted question still waits for goes to this one.
		r.answer = make(chan string, 1)
		go func(answer chan string) {
			defer close(answer)
			if line, _ := r.Answers.ReadString('\n'); line != "" {
				answer <- line
			}
		}(r.answer)
	}
	select {
	case <-ctx.Done():
		return "", errInterrupted
	case line, ok := <-r.answer:
		if r.answer = nil; !ok {
			return "", errors.New("standard input has no answer")
		}
		return line, nil
	}
}
