FROM python:3.11-slim

# The wheel holds the model's weights. docs/app.md in the project says how to build it.
COPY surf_hf-*.whl /wheel/
RUN pip install --no-cache-dir "$(echo /wheel/*.whl)[app]"

# A Space runs as user 1000.
RUN useradd --create-home --uid 1000 surf
USER surf
WORKDIR /home/surf
CMD ["surf", "app", "--host", "0.0.0.0", "--port", "7860", "--max-upload-mb", "20", "--no-browser"]
