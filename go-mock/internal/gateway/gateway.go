// Package gateway is a reverse proxy that runs a chain of policies by the engine's rules.
package gateway

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"time"

	"policy-sidecar/go-mock/engine"
)

const controlTimeout = 2 * time.Second

// Gateway serves one route, which matches every path but /healthz.
type Gateway struct {
	client            *engine.Client
	backend           *url.URL
	transport         *http.Transport
	instances         []*engine.Instance
	request, response side
}

// New makes an instance of each policy in the chain.
func New(ctx context.Context, client *engine.Client, chain []Attachment, backend *url.URL) (*Gateway, error) {
	g := &Gateway{client: client, backend: backend, transport: &http.Transport{
		DisableCompression: true, MaxIdleConnsPerHost: 256, IdleConnTimeout: time.Minute,
	}}
	if err := g.deploy(ctx, chain); err != nil {
		g.Close()
		return nil, err
	}
	return g, nil
}

// Close destroys the instances, as far as the executor can be reached.
func (g *Gateway) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), controlTimeout)
	defer cancel()
	for _, instance := range g.instances {
		_ = g.client.DestroyPolicy(ctx, instance)
	}
	g.transport.CloseIdleConnections()
}

func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/healthz" {
		g.serveHealth(w, r)
		return
	}
	p := newPassage(g, r)
	if answer := p.runRequest(); answer != nil {
		writeAnswer(w, answer)
		return
	}
	if p.request.ContentLength < 0 {
		// The backend may answer while the request is still streaming in.
		_ = http.NewResponseController(w).EnableFullDuplex()
	}
	proxy := httputil.ReverseProxy{
		Transport: g.transport,
		Rewrite: func(proxied *httputil.ProxyRequest) {
			proxied.SetURL(g.backend)
			proxied.Out.Host = p.hostOverride
			// The proxy strips these, but a policy may have set them.
			for _, name := range []string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"} {
				if values, ok := p.request.Header[name]; ok {
					proxied.Out.Header[name] = values
				}
			}
		},
		ModifyResponse: p.runResponse,
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			slog.Warn("the backend failed", "error", err)
			http.Error(w, "the backend failed", http.StatusBadGateway)
		},
	}
	proxy.ServeHTTP(w, p.request)
}

func (g *Gateway) serveHealth(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), controlTimeout)
	defer cancel()
	if err := g.client.Health(ctx); err != nil {
		http.Error(w, "the executor is not ready", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}
