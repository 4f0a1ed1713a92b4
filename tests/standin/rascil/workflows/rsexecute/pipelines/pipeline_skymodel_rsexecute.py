from ..skymodel import skymodel_rsexecute as skymodel


def ical_skymodel_list_rsexecute_workflow(vis_list, images, context, **kwargs):
    first = skymodel.residual_skymodel_list_rsexecute_workflow(vis_list, images, context, **kwargs)
    return first + skymodel.invert_skymodel_list_rsexecute_workflow(vis_list, images, **kwargs)
