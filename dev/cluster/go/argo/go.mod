// Pins Argo's source, which is then built with its own go.mod.
// This version has known security flaws: it is for the local cluster only.
module millrace.dev/test/argo

go 1.26.0

require github.com/argoproj/argo-workflows/v4 v4.0.5
