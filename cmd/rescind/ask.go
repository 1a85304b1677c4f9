package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/revocation"
)

// massLogoutEffect says what a request does if that is to log everyone out, and is otherwise "".
func massLogoutEffect(r service.Request) string {
	switch kind := service.TypedKind(string(r.Kind)); {
	case kind == revocation.Issuer:
		return "This logs out everyone who has a token of this issuer."
	case kind == revocation.SigningKey:
		return "This logs out everyone whose token was signed with this key. Nobody can log in while the issuer still signs with it."
	case kind == revocation.Claim && slices.Contains([]string{"iss", "aud", "azp", "client_id", "typ"}, r.Claim):
		return "This may log out everyone, since most tokens share their " + r.Claim + "."
	}
	return ""
}

func yesFlag(command *cobra.Command) *bool {
	return command.Flags().BoolP("yes", "y", false, "do not ask before logging everyone out; scripts are never asked")
}

// askFirst fails unless the effect is "", or whoever is at the terminal agrees to it.
func askFirst(effect string, yes bool) error {
	if effect == "" || yes || !isInteractive() {
		return nil
	}
	if fmt.Fprintln(os.Stderr, effect); !agrees() {
		return errors.New("nothing was revoked")
	}
	return nil
}

func isInteractive() bool {
	return term.IsTerminal(int(os.Stdin.Fd())) && term.IsTerminal(int(os.Stderr.Fd()))
}

// agrees asks whether to go on. A script always does.
func agrees() bool {
	if !isInteractive() {
		return true
	}
	fmt.Fprint(os.Stderr, "Go on? [y/N] ")
	answer, _ := bufio.NewReader(os.Stdin).ReadString('\n') // No answer is no.
	return slices.Contains([]string{"y", "yes"}, strings.ToLower(strings.TrimSpace(answer)))
}
