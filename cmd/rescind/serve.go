package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/server"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/internal/store/boltstore"
	"github.com/rescind/rescind/internal/store/redisstore"
)

const (
	// shutdownTimeout fits within the 30 s that orchestrators allow by default.
	shutdownTimeout = 20 * time.Second
	// drainTime lets a health check that runs every second fail twice.
	drainTime = 3 * time.Second
)

func serveCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		Long:  "Run the server. It reloads the policy when a file changes and on SIGHUP, and shuts down gracefully on SIGTERM.",
		Args:  cobra.NoArgs,
	}
	path := configFlag(command)
	format := command.Flags().String("log-format", "text", "text or json")
	host := command.Flags().String("host", "", "listen on this `address` in place of the policy's, on the policy's ports; 0.0.0.0 suits a container")
	command.RunE = func(*cobra.Command, []string) error {
		switch *format {
		case "text":
			return serve(*path, *host, slog.New(slog.NewTextHandler(os.Stderr, nil)))
		case "json":
			return serve(*path, *host, slog.New(slog.NewJSONHandler(os.Stderr, nil)))
		}
		return usageError("--log-format must be text or json")
	}
	return command
}

func serve(path, host string, log *slog.Logger) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	stopping, stopNotifying := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stopNotifying()

	c, err := config.Load(path)
	if err != nil {
		return err
	}
	for _, warning := range c.Warnings {
		log.Warn(warning.String())
	}
	db, err := openStore(c.Store, log)
	if err != nil {
		return err
	}
	defer db.Close()
	s, err := server.New(c, db, log)
	if err != nil {
		return err
	}
	listeners, err := listen(s, host, log)
	if err != nil {
		return err
	}

	// The server outlives the listeners, so that requests under way can finish.
	running, stopServer := context.WithCancel(context.Background())
	stopping, fail := context.WithCancelCause(stopping)
	var tasks sync.WaitGroup
	var runErr error
	tasks.Go(func() { runErr = s.Run(running); fail(runErr) })
	tasks.Go(func() {
		config.Watch(stopping, path, c, hangups, func(next *config.Config, err error) { s.Node.Reload(stopping, next, err) })
	})
	tasks.Go(func() {
		config.WatchTeams(stopping, s.Config, func(teams []string) { s.Node.ReloadTeams(stopping, teams) })
	})
	listeners.serve(stopping, fail)

	<-stopping.Done()
	stopNotifying() // A second signal ends the process at once.
	log.Info("shutting down")
	deadline, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	var drain time.Duration
	if c.Store.Redis != nil && s.Node.IsReady() { // On the embedded store, there is no other server to go to.
		drain = drainTime
	}
	listenErr := listeners.shutDown(deadline, drain)
	stopServer()
	tasks.Wait()
	return errors.Join(runErr, listenErr)
}

func openStore(c config.Store, log *slog.Logger) (store.Store, error) {
	if c.Redis != nil {
		return redisstore.New(*c.Redis, log), nil
	}
	return boltstore.Open(c.Path, log)
}
