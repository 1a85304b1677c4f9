package main

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // Containers have none.

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/internal/listfile"
	"github.com/rescind/rescind/internal/service"
)

func importCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "import FILE",
		Short: "Merge an export, a CSV file or a list of ids into the store",
		Long: `Merge an export, a CSV file or a list of ids into the store. FILE may be - for standard input.
Bad rows are named by line and left out. Importing a file again changes nothing.`,
		Example: `  rescind import backup.jsonl
  rescind import leavers.csv --kind ban --column "Employee ID" --dry-run`,
		Args: cobra.ExactArgs(1),
	}
	im := &importer{remote: newRemote(command), progress: newProgress()}
	var options listfile.Options
	flags := command.Flags()
	flags.StringVar((*string)(&options.Defaults.Kind), "kind", "", "the `kind` of rows that do not say")
	flags.StringVar(&options.Column, "column", "", "the column of values, by `heading` or by number")
	zone := flags.String("timezone", "", "the `zone` of times that have none, such as Europe/Berlin")
	flags.BoolVar(&im.batch.DryRun, "dry-run", false, "check everything, and change nothing")
	finish := requestFlags(command, &options.Defaults)

	command.RunE = func(_ *cobra.Command, args []string) (err error) {
		if kind := options.Defaults.Kind; kind != "" && !slices.Contains(service.Kinds, kind) {
			return usageError("--kind must be one of %v", service.Kinds)
		}
		if *zone != "" {
			if options.Zone, err = time.LoadLocation(*zone); err != nil {
				return usageError("--timezone: %w", err)
			}
		}
		if err := finish(); err != nil {
			return err
		}
		return im.run(args[0], options)
	}
	return command
}

// An importer sends a file in batches, and adds up the results.
type importer struct {
	*remote
	progress progress
	name     string

	batch      service.ImportBatch
	batchBytes int
	total      service.ImportResult
	bad        int
	// preview holds the first good entries of a dry run, as a table.
	preview [][]string
}

const (
	// maxBatchBytes is well within what the server takes, even if every byte is escaped.
	maxBatchBytes = 512 << 10
	// maxNamed bad rows are named, and the rest counted.
	maxNamed = 1000
	// previewed entries are enough to see whether the right columns were read.
	previewed = 5
)

func (im *importer) run(path string, options listfile.Options) error {
	im.name, im.total.Problems = path, []service.Problem{}
	file, err := openSeekable(path)
	if err != nil {
		return err
	}
	defer file.Close()

	// The first pass finds a file that cannot be read to its end before any of it is
	// imported. It also names the rows, so that the same ones saved another way are known.
	sum, entries := sha256.New(), 0
	for item, err := range listfile.Read(file, options) {
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		if item.Note != "" {
			fmt.Fprintf(os.Stderr, "%s:%d: %s\n", path, item.Line, item.Note)
		} else if entries++; item.Row != nil {
			_ = json.NewEncoder(sum).Encode(item.Row) // A hash takes any bytes.
		}
	}
	if entries == 0 {
		return fmt.Errorf("%s holds nothing to import", path)
	}
	im.batch.Source = fmt.Sprintf("%x", sum.Sum(nil)[:16])
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return err
	}

	started := time.Now()
	err = im.send(file, options, entries)
	im.progress.clear()
	if err != nil {
		return fmt.Errorf("stopped after %s, and the import can be run again: %w", count(im.total.Changed, "change"), err)
	}
	return im.report(started)
}

// openSeekable copies a pipe to a file that has no name.
func openSeekable(path string) (file *os.File, err error) {
	if file = os.Stdin; path != "-" {
		if file, err = os.Open(path); err != nil {
			return nil, err
		}
	}
	if offset, err := file.Seek(0, io.SeekCurrent); err == nil && offset == 0 {
		return file, nil
	}
	defer file.Close()
	spool, err := os.CreateTemp("", "rescind-import-")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(spool.Name()) // It lasts until it is closed.
	if _, err := io.Copy(spool, file); err != nil {
		return nil, err
	}
	_, err = spool.Seek(0, io.SeekStart)
	return spool, err
}

func (im *importer) send(file io.Reader, options listfile.Options, entries int) error {
	read := 0
	for item, err := range listfile.Read(file, options) {
		read++
		switch {
		case err != nil, item.Note != "":
		case item.Terms != nil:
			if im.batch.Terms != nil || len(im.batch.Entries) > 0 {
				err = im.finish()
			}
			im.batch.Terms = item.Terms
		case item.Problem != "":
			im.note(service.Problem{Line: item.Line, Message: item.Problem})
		default:
			im.batch.Entries, im.batchBytes = append(im.batch.Entries, item.ImportEntry), im.batchBytes+item.Size
			if len(im.batch.Entries) == service.BatchSize || im.batchBytes > maxBatchBytes {
				err = im.flush(false)
				im.progress.show("%d of %d", read, entries)
			}
		}
		if err != nil {
			return err
		}
	}
	return im.finish()
}

// finish sends what is left, and then an empty batch that waits for every gateway.
func (im *importer) finish() error {
	if err := im.flush(false); err != nil {
		return err
	}
	im.batch.Last = true
	defer func() { im.batch.Last = false }()
	return im.flush(true)
}

func (im *importer) flush(wait bool) error {
	var result service.ImportResult
	if err := im.call(http.MethodPost, "/v1/import", url.Values{"wait": {strconv.FormatBool(wait)}}, im.batch, &result); err != nil {
		return err
	}
	im.note(result.Problems...)
	for _, entry := range im.batch.Entries {
		if im.batch.DryRun && len(im.preview) < previewed && !slices.ContainsFunc(result.Problems, func(p service.Problem) bool { return p.Line == entry.Line }) {
			im.preview = append(im.preview, previewOf(entry))
		}
	}
	t := &im.total
	result.Provider = cmp.Or(result.Provider, t.Provider)
	t.Receipt, t.Dated = result.Receipt, cmp.Or(t.Dated, result.Dated)
	t.Changed, t.Unchanged, t.Expired = t.Changed+result.Changed, t.Unchanged+result.Unchanged, t.Expired+result.Expired
	t.Lifted += result.Lifted
	im.batch.Entries, im.batchBytes = im.batch.Entries[:0], 0
	return nil
}

func previewOf(entry service.ImportEntry) []string {
	row := entry.Row
	if r := entry.Record; r != nil {
		row = &service.Request{Kind: r.Kind, Issuer: r.Issuer, Claim: r.Claim, Value: service.Text(r.Value)}
	}
	value := string(row.Value)
	if _, err := service.FindToken(row.Token + value); err == nil {
		value = "(a whole token)"
	}
	var details []string
	for _, field := range [][2]string{
		{"issuer", row.Issuer}, {"claim", row.Claim}, {"version", string(row.Version)},
		{"before", string(row.Before)}, {"until", string(row.Until)}, {"reason", row.Reason},
	} {
		if field[1] != "" {
			details = append(details, field[0]+" "+field[1])
		}
	}
	return []string{strconv.Itoa(entry.Line), string(row.Kind), value, strings.Join(details, ", ")}
}

func (im *importer) note(problems ...service.Problem) {
	im.bad += len(problems)
	im.total.Problems = append(im.total.Problems, problems[:min(len(problems), maxNamed-len(im.total.Problems))]...)
}

func (im *importer) report(started time.Time) error {
	t := im.total
	slices.SortStableFunc(t.Problems, func(a, b service.Problem) int { return a.Line - b.Line })
	err := im.print(t, func() {
		for _, p := range t.Problems {
			fmt.Fprintf(os.Stderr, "%s:%d: %s\n", im.name, p.Line, printable(p.Message))
		}
		verb := "Imported"
		if im.batch.DryRun {
			verb = "Would import"
		}
		fmt.Printf("%s %s; %d already there, %d expired.\n", verb, count(t.Changed, "record"), t.Unchanged, t.Expired)
		if t.Provider != nil {
			fmt.Println(`The identity provider is told of each; "rescind status" shows how many are pending.`)
		}
		if t.Lifted > 0 {
			fmt.Printf("Not in force, because lifted since: %s. To revoke them anew, import with other --metadata.\n", count(t.Lifted, "record"))
		}
		if t.Dated.Before(started.Add(-time.Minute)) {
			fmt.Printf("These rows were first imported at %s, and keep that time. For a new cut-off, give --before.\n", showTime(t.Dated, ""))
		}
		if len(im.preview) > 0 {
			fmt.Println("The first rows are read as:")
			printTable(append([][]string{{"LINE", "KIND", "VALUE", "WITH"}}, im.preview...))
		}
	})
	switch {
	case err != nil:
		return err
	case im.bad > 0:
		return errors.New(count(im.bad, "bad row") + " left out")
	case im.batch.DryRun:
		return nil
	}
	return unconfirmed(t.Receipt)
}
