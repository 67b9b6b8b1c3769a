package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"

	pb "policy-sidecar/go-mock/executorpb"
	"policy-sidecar/go-mock/internal/load"
)

func writeFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file.json")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// runLoad runs the command with flags that are split at spaces, and checks its exit code.
func runLoad(t *testing.T, wantCode int, target, flags string) load.Report {
	t.Helper()
	var stdout, stderr bytes.Buffer
	code := run(t.Context(), strings.Fields("load --json --quiet --target "+target+" "+flags), &stdout, &stderr)
	var report load.Report
	if err := json.Unmarshal(stdout.Bytes(), &report); err != nil || code != wantCode {
		t.Fatalf("exit code %d, want %d\n%s%s", code, wantCode, &stdout, &stderr)
	}
	return report
}

// startGateway runs the command until the test ends, and returns its URL.
func startGateway(t *testing.T, target, chainFile string, flags ...string) string {
	messages, stderr := io.Pipe()
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		defer stderr.Close()
		args := []string{"gateway", "--listen", "127.0.0.1:0", "--target", target, "--chain", chainFile}
		run(t.Context(), append(args, flags...), io.Discard, stderr)
	}()
	t.Cleanup(func() { <-ended })
	defer messages.Close()
	for lines := bufio.NewScanner(messages); lines.Scan(); t.Log(lines.Text()) {
		if url, ok := strings.CutPrefix(lines.Text(), "listening on "); ok {
			return url
		}
	}
	t.Fatal("the gateway did not start")
	return ""
}

// post sends a body and headers, given as name and value in turn, and reads the whole answer.
func post(t *testing.T, url string, body io.Reader, headers ...string) (*http.Response, string) {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), "POST", url, body)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response, string(text)
}

// chunked hides a body's length and sends it a byte at a time.
func chunked(text string) io.Reader {
	var pieces []io.Reader
	for piece := range strings.SplitSeq(text, "") {
		pieces = append(pieces, strings.NewReader(piece))
	}
	return io.MultiReader(pieces...)
}

func wantContains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from %s", part, text)
		}
	}
}

// replyFrom builds a reply from the JSON form of its payload.
func replyFrom(t *testing.T, request *pb.StreamRequest, payload string) *pb.StreamResponse {
	reply := &pb.StreamResponse{}
	if err := protojson.Unmarshal([]byte("{"+payload+"}"), reply); err != nil {
		t.Error(err)
	}
	reply.RequestId = request.RequestId
	return reply
}
