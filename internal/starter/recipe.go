package starter

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/recipes"
	"github.com/rescind/rescind/shared/token"
)

// DrillFile is the name of the drill, among a plan's files and in a recipe's folder.
const DrillFile = "drill.yaml"

// A recipe is what is known of one application. The template reads its exported fields.
type recipe struct {
	Name, Application string
	// secret says where the application has its own.
	secret string

	preset, tokenLifetime string
	audiences             []string
	claims, require       []setting
	longestToken          time.Duration

	query  string
	watch  []setting
	routes []string

	check, cannotCover []string
	drill              string
}

// Recipes names those that are built in.
func Recipes() (names []string) {
	folders, _ := fs.ReadDir(recipes.Files, ".") // They are in memory.
	for _, folder := range folders {
		names = append(names, folder.Name())
	}
	return names
}

// chooseRecipe takes a name, or the path of a folder. An application with several modes has a recipe for each,
// named NAME and NAME-MODE. Of those, it chooses the first that fits the sample, which may be nil.
func chooseRecipe(app string, sample *token.Unverified) (*recipe, error) {
	if strings.ContainsRune(app, filepath.Separator) {
		return readRecipe(app, os.DirFS(app))
	}
	if !slices.Contains(Recipes(), app) {
		return nil, fmt.Errorf("--app must be one of %s, or the path of a folder with a recipe of your own; for any other application, leave it out", strings.Join(Recipes(), ", "))
	}
	var first *recipe
	for _, name := range Recipes() {
		if name != app && !strings.HasPrefix(name, app+"-") {
			continue
		}
		folder, _ := fs.Sub(recipes.Files, name) // The name is valid.
		r, err := readRecipe(name, folder)
		if err != nil || sample == nil || r.fits(sample) {
			return r, err
		}
		first = cmp.Or(first, r)
	}
	return first, nil
}

// fits reports whether a token has the claims that the recipe names.
func (r *recipe) fits(sample *token.Unverified) bool {
	return !slices.ContainsFunc(r.claims, func(claim setting) bool { return sample.Claims.List(claim.Value) == nil })
}

func readRecipe(path string, folder fs.FS) (*recipe, error) {
	r := &recipe{Name: filepath.Base(path)}
	reader := &yamlfile.Reader{Path: filepath.Join(path, "recipe.yaml"), Folder: folder, Kind: "recipe", Needs: "application, secret, query, watch and routes", IfAbsent: "docs/recipes.md describes a recipe"}
	if err := reader.Read(r.read); err != nil {
		return nil, err
	}
	var err error
	if r.drill, err = reader.ReadText(filepath.Join(path, DrillFile)); err != nil {
		return nil, fmt.Errorf("%s: %w", filepath.Join(path, DrillFile), err)
	}
	return r, nil
}

func (r *recipe) read(top yamlfile.Value) {
	f := top.Fields()
	defer f.Done()
	// A recipe may be someone else's, so it reads no variable.
	text := func(v yamlfile.Value) string {
		return v.Expand(func(string) string { v.Fail("cannot read the environment"); return "" })
	}
	texts := func(name string) []string { return yamlfile.Each(f.Get(name), text) }
	settings := func(name string) (all []setting) {
		inner := f.Get(name).Fields()
		for _, name := range inner.Names {
			all = append(all, setting{name, text(inner.Get(name))})
		}
		return all
	}
	r.Application, r.secret = text(f.Get("application")), text(f.Get("secret"))
	r.preset, r.tokenLifetime = strings.Join(texts("preset"), " "), strings.Join(texts("token_lifetime"), " ")
	r.audiences, r.claims, r.require = texts("audiences"), settings("claims"), settings("require_claims")
	r.longestToken = f.Get("max_token_lifetime").DurationWithin(7*24*time.Hour, time.Second, 36500*24*time.Hour)
	r.query, r.watch = text(f.Get("query")), settings("watch")
	if r.watch == nil {
		f.Get("watch").Fail("is missing")
	}
	r.routes = strings.Split(strings.TrimSpace(text(f.Get("routes"))), "\n")
	r.check, r.cannotCover = texts("check"), texts("cannot_cover")
}

// follow gives the draft a recipe's settings, where the user has given none.
func (d *draft) follow(r *recipe, o Options) error {
	if o.Preset != "" {
		return errors.New("--preset cannot go with --app, whose recipe knows the tokens")
	}
	d.Recipe, d.Preset, d.Name = r, r.preset, cmp.Or(o.Name, r.Name)
	d.Claims, d.Require, d.TokenLifetime = r.claims, r.require, cmp.Or(o.TokenLifetime, r.tokenLifetime)
	if len(d.Audiences) == 0 {
		d.Audiences = r.audiences
	}
	d.TokenDays = max(d.TokenDays, int64((r.longestToken+24*time.Hour-1)/(24*time.Hour)))
	if err := d.addSource(o.Database, r.query, r.watch); err != nil {
		return err
	}
	for _, line := range r.routes {
		if readsTable.MatchString(line) {
			line = d.Source.Comment() + line
		}
		d.Routes = append(d.Routes, line)
	}
	return nil
}

var readsTable = regexp.MustCompile(`\bread: users\b`)

// advice returns what a recipe cannot cover, and the settings to check.
func (r *recipe) advice(d *draft) (limits, doubts []string) {
	if !d.Source.isGiven() {
		limits = append(limits, "Anything but a logout, until Rescind can read the table of users. Give --database, or turn on the policy's source and the routes that read it.")
	}
	return append(limits, r.cannotCover...), append(r.check,
		fmt.Sprintf("The routes have the application's usual paths. If yours differ, change them here, in %s, and in Envoy's list of routes with a body.", DrillFile),
		fmt.Sprintf("max_token_lifetime is %dd. It must cover your longest token, refresh tokens included.", d.TokenDays))
}

var drillVariable = regexp.MustCompile(`\$\{([A-Z][A-Z0-9_]*)\}`)

// variables names those that the drill reads from the environment.
func (r *recipe) variables() (names []string) {
	for _, match := range drillVariable.FindAllStringSubmatch(r.drill, -1) {
		if !slices.Contains(names, match[1]) {
			names = append(names, match[1])
		}
	}
	return names
}
