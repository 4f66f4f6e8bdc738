"""What `kubelet` lends to the other packages. None of it is public."""

from k8scerts.kubelet._files import projected_files
