"""The routes that both pages have: the page itself, and the parts of its scene."""

from collections.abc import Callable

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Route

from vlp_daemon.web.scene import Scene
from vlp_daemon.web.server import STATIC


def page_routes(file_name: str, scene_now: Callable[[], Scene]) -> list[Route]:
    """Starlette runs these on worker threads, so a large layer holds up no pose."""

    def page(_request: Request) -> Response:
        return FileResponse(STATIC / file_name)

    def scene(_request: Request) -> Response:
        return JSONResponse(scene_now().description())

    def layer(request: Request) -> Response:
        if found := scene_now().layer(request.query_params.get("lamp")):
            return JSONResponse(found)
        raise HTTPException(404, "There is no map, or that lamp is not in it.")

    def floor_plan(_request: Request) -> Response:
        if png := scene_now().walls_png:
            return Response(png, media_type="image/png")
        raise HTTPException(404, "The site has no floor plan.")

    return [
        Route("/", page),
        Route("/api/scene", scene),
        Route("/api/layer", layer),
        Route("/api/floor-plan", floor_plan),
    ]
