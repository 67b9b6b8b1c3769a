package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	pb "policy-sidecar/go-mock/executorpb"
	"policy-sidecar/go-mock/internal/testserver"
)

// gatewayAnswering starts a gateway whose one policy gives a fixed reply in one phase.
func gatewayAnswering(t *testing.T, phase pb.Phase, payload string, flags ...string) (string, *testserver.Fake) {
	server := testserver.Start(t, func(request *pb.StreamRequest, reply replier) {
		if request.ExecutionMetadata.Phase == phase {
			reply(replyFrom(t, request, payload))
		} else {
			testserver.Echo(request, reply)
		}
	})
	return startGateway(t, server.Target, writeFile(t, `{"policies": [{"policy": "p:v1"}]}`), flags...), server
}

func TestTheGatewayAppliesActionsAsTheEngineDoes(t *testing.T) {
	const stream = "/stream?delay=0s"
	for name, c := range map[string]struct {
		phase         pb.Phase
		payload, path string
		status        int
		want          string
	}{
		"an empty request body changes nothing": {pb.Phase_PHASE_REQUEST_BODY,
			`"requestAction": {"upstreamRequestModifications": {"body": ""}}`, "/", 200, `"body": "hello"`},
		"an empty response body changes nothing": {pb.Phase_PHASE_RESPONSE_BODY,
			`"responseAction": {"downstreamResponseModifications": {"body": "", "statusCode": 202}}`, "/", 202, `"body": "hello"`},
		"an empty chunk changes nothing": {pb.Phase_PHASE_RESPONSE_BODY_CHUNK,
			`"streamingResponseAction": {"forwardResponseChunk": {"body": ""}}`, stream, 200, "hello"},
		"a policy ends a stream": {pb.Phase_PHASE_RESPONSE_BODY_CHUNK,
			`"streamingResponseAction": {"terminateResponseChunk": {"body": "Ynll"}}`, "/stream?delay=1h", 200, "bye"},
		"a policy reroutes": {pb.Phase_PHASE_REQUEST_HEADERS,
			`"requestHeaderAction": {"upstreamRequestHeaderModifications": {"method": "PUT", "host": "h", "path": "/b?x=1&y=2",
			"queryParametersToRemove": ["x"], "queryParametersToAdd": {"z": {"values": ["3"]}}}}`,
			"/a", 200, "\"PUT\",\n  \"host\": \"h\",\n  \"path\": \"/b?y=2&z=3\""},
		"a policy replaces the response": {pb.Phase_PHASE_RESPONSE_HEADERS,
			`"responseHeaderAction": {"immediateResponse": {"statusCode": 403, "body": "Ynll"}}`, "/", 403, "bye"},
		"a status outside HTTP fails": {pb.Phase_PHASE_REQUEST_HEADERS,
			`"requestHeaderAction": {"immediateResponse": {"statusCode": 7}}`, "/", 500, "a policy failed"},
		"a payload of another phase fails": {pb.Phase_PHASE_REQUEST_HEADERS, `"responseAction": {}`, "/", 500, "a policy failed"},
		"a failed question counts as no":   {pb.Phase_PHASE_NEEDS_MORE_RESPONSE_DATA, `"error": {}`, stream, 200, "hello"},
	} {
		t.Run(name, func(t *testing.T) {
			url, _ := gatewayAnswering(t, c.phase, c.payload)
			response, body := post(t, url+c.path, strings.NewReader("hello"))
			if wantContains(t, body, c.want); response.StatusCode != c.status {
				t.Errorf("status %d", response.StatusCode)
			}
		})
	}
}

func TestAChunkArrivesBeforeTheBackendHasFinished(t *testing.T) {
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		io.WriteString(w, r.URL.Path)
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	}))
	t.Cleanup(backend.Close)
	url, _ := gatewayAnswering(t, 0, "", "--backend", backend.URL+"/base")
	response, err := http.Get(url + "/a")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	first := make([]byte, len("/base/a"))
	if io.ReadFull(response.Body, first); string(first) != "/base/a" {
		t.Errorf("got %q", first)
	}
}

func TestHealthFollowsTheExecutor(t *testing.T) {
	url, server := gatewayAnswering(t, 0, "")
	up, _ := post(t, url+"/healthz", nil)
	server.Stop()
	down, _ := post(t, url+"/healthz", nil)
	server.Resume()
	if up.StatusCode != 200 || down.StatusCode != 503 {
		t.Errorf("got %d, then %d", up.StatusCode, down.StatusCode)
	}
}
