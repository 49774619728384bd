# Stands in for the two images that the conformance suite of Multi-Cluster Services names.
FROM scratch
ADD root.tar /
ENV PATH=/usr/sbin:/usr/bin:/sbin:/bin
