// Package shipping tests what is shipped: the Debian package, the image, the Compose
// files, and the chart and the manifests on a real cluster. Its tests need root and take
// minutes, so they are behind the tag "slow", and .ci/slow runs them.
package shipping
