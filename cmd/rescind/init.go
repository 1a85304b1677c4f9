package main

import (
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/keys"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/starter"
	"github.com/rescind/rescind/shared/textfile"
)

func initCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "init [ISSUER_URL|-]",
		Short: "Write a policy, keys and a gateway's configuration, from a recipe, an issuer's URL or a sample token",
		Long: `Write a policy, keys and a gateway's configuration, from an issuer's URL or, with -, from a sample
access token on standard input. The policy trusts that token's issuer. Unless you give its keys,
they are fetched once, to try the policy. No file is replaced, and the token is not kept.

With --app, it needs neither. It writes the policy for that application, and a drill for "rescind prove".`,
		Example: `  rescind init --app django --secret-file jwt.secret --database postgres://rescind@127.0.0.1/shop
  rescind init https://id.example.com --audience api
  rescind init - --gateway traefik < token.jwt
  rescind init - --secret-file jwt.secret < token.jwt`,
		Args: cobra.MaximumNArgs(1),
	}
	var o starter.Options
	flags := command.Flags()
	flags.StringVar(&o.App, "app", "", "the `name` of a recipe, or its folder: "+strings.Join(starter.Recipes(), ", "))
	flags.StringVar(&o.Database, "database", "", "the `URL` of the application's database, or the path of its SQLite file, to watch its users")
	dir := flags.String("dir", ".", "the `folder` to write in")
	flags.StringVar((*string)(&o.Gateway), "gateway", string(starter.Envoy), "envoy, envoy-module or traefik")
	flags.StringVar(&o.Upstream, "upstream", "127.0.0.1:8080", "your application's `host:port`")
	flags.BoolVar(&o.RevokedOnly, "revoked-only", false, "reject only revoked tokens, and leave all else to the application")
	flags.StringVar(&o.Name, "name", "", "the issuer's `name` in the policy (default the preset's, or main)")
	flags.StringVar(&o.Preset, "preset", "", "in place of the one that is recognised: none, "+strings.Join(config.Presets(), ", "))
	flags.StringArrayVar(&o.Audiences, "audience", nil, "an `audience` to accept; may be repeated (default the token's)")
	flags.StringVar(&o.TokenLifetime, "token-lifetime", "", "for a token without an issue time: the exact `duration` from its issue to its exp")
	flags.StringVar(&o.JWKSURL, "jwks-url", "", "the `URL` of the issuer's keys, if it has no OIDC discovery")
	flags.String("secret-file", "", "a `file` with the issuer's HMAC secret")
	flags.String("public-key-file", "", "a `file` with the issuer's public keys, as PEM or a key set")
	flags.String("ca-file", "", "a `file` of authorities to trust when fetching keys")
	offline := flags.Bool("offline", false, "fetch nothing")

	command.RunE = func(_ *cobra.Command, args []string) (err error) {
		if len(args) == 0 {
			if o.App == "" {
				err = usageError("give --app, the issuer's URL, or a token: rescind init - < token.jwt")
			}
		} else if args[0] == "-" {
			o.Token, err = stdinToken()
		} else if strings.Contains(args[0], "://") {
			o.IssuerURL = args[0]
		} else if readings, _ := paste.Token(args[0]); readings != nil {
			o.Token = readings[0]
		} else {
			err = usageError("give the issuer's URL, with its https://, or a token: rescind init - < token.jwt")
		}
		if err != nil {
			return err
		}
		for flag, text := range map[string]*string{"secret-file": &o.Secret, "public-key-file": &o.PublicKey, "ca-file": &o.Authorities} {
			if path := flags.Lookup(flag); path.Changed {
				if *text, err = textfile.Read(path.Value.String()); err != nil {
					return fmt.Errorf("--%s: %w", flag, err)
				}
			}
		}
		if !*offline {
			o.Fetch = keys.FetchOnce
		}

		plan, err := starter.Prepare(command.Context(), o)
		if err != nil {
			return err
		}
		if o.Gateway == starter.Traefik && !hasPlugin(*dir) {
			plan.Files = append(starter.PluginFiles(), plan.Files...)
		}
		if err := starter.Write(*dir, plan.Files); err != nil {
			return err
		}
		printPlan(plan, *dir)
		if !o.RevokedOnly && o.App == "" {
			fmt.Println("\nEvery request needs a good token. If your application also takes API keys or visitors, and checks tokens itself,\n" +
				"turn on the last route in the policy, as --revoked-only does. The gateway then rejects only what is revoked.")
		}
		printNextSteps(plan, o.Gateway, *dir)
		return nil
	}
	return command
}

func printPlan(plan *starter.Plan, dir string) {
	limits := "What such tokens cannot support:"
	if plan.Application != "" {
		limits = "What this cannot cover:"
		fmt.Printf("Recipe: %s.\n", printable(plan.Application))
	}
	fmt.Printf("Issuer %s: iss %s, preset %s.\n%s\n\nWrote:\n", plan.Issuer.Name, printable(cmp.Or(plan.Issuer.ID, "any")), cmp.Or(plan.Preset, "none"), plan.Tried)
	width := 0
	for _, file := range plan.Files {
		if file.Purpose != "" {
			width = max(width, len(filepath.Join(dir, file.Name)))
		}
	}
	for _, file := range plan.Files {
		if file.Purpose != "" {
			fmt.Printf("  %-*s  %s\n", width, filepath.Join(dir, file.Name), file.Purpose)
		}
	}
	printPoints(limits, plan.Limits)
	printPoints("Check in the policy:", plan.Doubts)
	for i, step := range plan.AtProvider {
		if i == 0 {
			fmt.Println("\nIn Keycloak's admin console, in this realm (\"rescind sources\" says what is still missing):")
		}
		fmt.Printf("  %d. %s\n", i+1, step)
	}
}

func printPoints(heading string, points []string) {
	if len(points) > 0 {
		fmt.Printf("\n%s\n  - %s\n", heading, strings.Join(points, "\n  - "))
	}
}

func printNextSteps(plan *starter.Plan, gateway starter.Gateway, dir string) {
	start := "envoy -c envoy.yaml &"
	if gateway == starter.Traefik {
		start = "traefik --configFile traefik.yaml &"
	}
	if gateway == starter.EnvoyModule {
		fmt.Println("\nEnvoy needs librescind.so beside envoy.yaml. In a clone of Rescind, \"make module\" leaves it in bin/.")
	}
	if plan.Application != "" {
		fmt.Println("\nNext, with your application running:")
	} else {
		fmt.Println("\nNext, with your application running and an access token in $TOKEN:")
	}
	if filepath.Clean(dir) != "." {
		fmt.Println("  cd", shellWord(dir))
	}
	if plan.Secret != "" {
		fmt.Printf("  export JWT_SECRET=...   # That is %s.\n", printable(plan.Secret))
	}
	fmt.Printf("  rescind serve &\n  %s\n  export RESCIND_KEY=$(cat data/admin.key)\n", start)
	if plan.Application != "" {
		if plan.DrillVariables != nil {
			fmt.Printf("  export %s=...   # The top of %s says what these are.\n", strings.Join(plan.DrillVariables, "=... "), starter.DrillFile)
		}
		fmt.Println("  rescind prove", starter.DrillFile)
		return
	}
	fmt.Printf(`  curl -H "Authorization: Bearer $TOKEN" http://127.0.0.1:%d/   # Your application answers.
  echo "$TOKEN" | rescind revoke token -
  curl -H "Authorization: Bearer $TOKEN" http://127.0.0.1:%[1]d/   # 401
`, plan.Port)
}

var plainWord = regexp.MustCompile(`^[\w./][\w./-]*$`)

func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
