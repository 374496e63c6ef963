"""A small client of a Prefect server's REST API. Importing Prefect's own takes seconds."""

import httpx

from harness.project import wait_for


class PatientTransport(httpx.HTTPTransport):
    """Asks again while Prefect answers 503 for a busy SQLite file, as Prefect's clients do."""

    def handle_request(self, request):
        return wait_for(lambda: self._answer(request), 10, pause=0.5)

    def _answer(self, request):
        response = super().handle_request(request)
        if response.status_code != httpx.codes.SERVICE_UNAVAILABLE:
            return response
        response.close()
        return None


class PrefectApi:
    def __init__(self, url):
        self.client = httpx.Client(
            base_url=url, timeout=60, trust_env=False, transport=PatientTransport()
        )

    def get(self, path):
        return self.client.get(path).raise_for_status().json()

    def post(self, path, **body):
        return self.client.post(path, json=body).raise_for_status().json()
