package gateway

import (
	"net/http"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"policy-sidecar/go-mock/engine"
	pb "policy-sidecar/go-mock/executorpb"
)

var policyFailed = plainAnswer(http.StatusInternalServerError, "a policy failed")

func plainAnswer(status int32, text string) *pb.ImmediateResponse {
	return &pb.ImmediateResponse{
		StatusCode: status, Headers: map[string]string{"content-type": "text/plain"}, Body: wrapperspb.Bytes([]byte(text + "\n")),
	}
}

func isFinalStatus(status int32) bool { return status >= 200 && status <= 599 }

// usable replaces an answer that HTTP cannot carry.
func usable(answer *pb.ImmediateResponse) *pb.ImmediateResponse {
	if !isFinalStatus(answer.StatusCode) {
		return policyFailed
	}
	return answer
}

func writeAnswer(w http.ResponseWriter, answer *pb.ImmediateResponse) {
	answer = usable(answer)
	editHeaders(w.Header(), engine.Action{SetHeaders: answer.Headers, RemoveHeaders: []string{"content-length"}})
	w.WriteHeader(int(answer.StatusCode))
	w.Write(answer.Body.GetValue())
}
