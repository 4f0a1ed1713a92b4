from dask import delayed
from ska_sdp_func_python.imaging.imaging import invert_visibility


def invert_skymodel_list_rsexecute_workflow(vis_list, images, **kwargs):
    return [delayed(invert_visibility)(vis, images[0], **kwargs) for vis in vis_list]


def residual_skymodel_list_rsexecute_workflow(vis, images, context="ng", **kwargs):
    return invert_skymodel_list_rsexecute_workflow(vis, images, **kwargs)
